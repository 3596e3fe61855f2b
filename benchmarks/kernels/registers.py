"""The registers and constant memory of a block of threads, as operands name them."""

import functools
import re
from typing import Any

import numpy as np

# An int or bool that all threads share, or an array with one for each. A register holds 32 bits, unsigned.
Value = Any
WORD = 0xFFFFFFFF


def signed(value: Value) -> Value:
    return (value ^ 0x80000000) - 0x80000000


def select(condition: Value, a: Value, b: Value) -> Value:
    if not isinstance(condition, np.ndarray):
        return a if condition else b
    return a if isinstance(a, int) and isinstance(b, int) and a == b else np.where(condition, a, b)


@functools.cache
def following(operand: str, words: int) -> str:
    """The operand that holds a later word of a wide value."""
    if operand.startswith("c["):
        return f"{operand[:-1]}+{4 * words:#x}]"
    return re.sub(r"(?<=R)\d+", lambda number: str(int(number[0]) + words), operand)


@functools.cache
def _terms(address: str) -> list[tuple[str, str]]:
    """Of `desc[UR4][R2.64+0x10]`: R2 with suffix 64, and 0x10."""
    return [term.partition(".")[::2] for term in address[address.rindex("[") + 1 : -1].split("+")]


class Registers:
    """Uniform registers are kept for each thread too."""

    def __init__(self, special: dict[str, Value], banks: dict[int, bytes]) -> None:
        self.values: dict[str, Value] = {"PT": True, "UPT": True, "RZ": 0, "URZ": 0, "SRZ": 0, **special}
        self.banks = {number: np.frombuffer(data + bytes(16), np.uint8) for number, data in banks.items()}
        self.active: Value = True  # the threads that a write changes

    def __getitem__(self, operand: str) -> Value:
        """A negation is left as 2³² − x, so that a sum has the right carry."""
        value = self.values.get(operand)
        if value is not None:
            return value
        if re.match(r"-?0x", operand):
            value = self.values[operand] = int(operand, 16) & WORD
            return value
        if operand[0] == "!":
            return self[operand[1:]] ^ True
        if operand[0] in "~-":
            return (self[operand[1:]] ^ WORD) + (operand[0] == "-")
        if operand.startswith("c["):
            return self._constant(operand)
        if re.fullmatch(r"U?[RP]\d+", operand):  # not written yet
            return False if "P" in operand else 0
        raise NotImplementedError(f"the operand {operand}")

    def __setitem__(self, operand: str, value: Value) -> None:
        if operand[-1] not in "ZT":
            self.values[operand] = value if self.active is True else select(self.active, value, self[operand])

    def wide(self, operand: str) -> Value:
        """64 bits, signed."""
        if operand.lstrip("-").startswith("0x"):
            return int(operand, 16)
        return self[operand] | signed(self[following(operand, 1)]) << 32

    def address(self, operand: str, is_wide: bool) -> Value:
        total = 0
        for term, suffix in _terms(operand):
            if "R" not in term:
                total = total + int(term, 16)
            elif suffix.startswith("X"):
                total = total + self[term] * int(suffix[1:])
            else:
                total = total + (self.wide(term) if is_wide and suffix != "U32" else self[term])
        return total if is_wide else total & WORD

    def _constant(self, operand: str) -> Value:
        bank = self.banks[int(operand[2 : operand.index("]")], 16)]
        place = np.minimum(self.address(operand, False), len(bank) - 4)  # idle threads may point anywhere
        value = sum(bank[place + byte].astype(np.int64) << 8 * byte for byte in range(4))
        if np.ndim(value) == 0:
            value = int(value)
        if "R" not in operand:
            self.values[operand] = value
        return value
