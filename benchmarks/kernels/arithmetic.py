"""What an instruction does to the registers, as far as addresses and branches depend on it.

Integers and comparisons are exact. Floating-point results are not computed: they are all near 1, which keeps
divisions and roots on their usual paths. An instruction that is not known here is an error.
"""

import functools
import operator
import re
from collections.abc import Callable

import numpy as np

from benchmarks.kernels.code import Instruction
from benchmarks.kernels.registers import WORD, Registers, Value, following, select, signed

ONE = 0x3F800000  # 1 in FP32, and the upper half of a normal FP64 number
Rule = Callable[[Registers, Instruction], None]
RULES: dict[str, Rule] = {}
COMPARISONS = {name: getattr(operator, name.lower()) for name in ("LT", "LE", "GT", "GE", "EQ", "NE")}
LOGIC = {"AND": operator.and_, "OR": operator.or_, "XOR": operator.xor}


def rule_for(instruction: Instruction) -> Rule:
    """A uniform instruction, whose name begins with U, does the same as the plain one."""
    rule = RULES.get(instruction.name.removeprefix("U"))
    if rule is None:
        raise NotImplementedError(f"the instruction {instruction}")
    return rule


def _rule(names: str) -> Callable[[Rule], Rule]:
    def register(rule: Rule) -> Rule:
        RULES.update(dict.fromkeys(names.split(), rule))
        return rule

    return register


def words_of(instruction: Instruction) -> int:
    """In a load's result or a store's value."""
    return next((int(bits) // 32 for bits in ("64", "128", "256") if bits in instruction.modifiers), 1)


@functools.cache
def _split(operands: tuple[str, ...]) -> tuple[str, list[str], list[str], list[str]]:
    """The result, the carries out, the sources and the carries in."""
    places = [i for i, operand in enumerate(operands) if not re.match(r"!?U?P[\dT]", operand)]
    first, end = places[1], places[-1] + 1
    return operands[0], list(operands[1:first]), list(operands[first:end]), list(operands[end:])


def _add(r: Registers, i: Instruction, total: Value) -> None:
    result, carries_out, _, carries_in = _split(i.operands)
    for carry in carries_in:
        total = total + r[carry]
    r[result] = total & WORD
    for place, carry in enumerate(carries_out):
        r[carry] = total >> 32 > place


def _typed(i: Instruction, value: Value) -> Value:
    return value if "U32" in i.modifiers else signed(value & WORD)


@_rule("IADD3 IADD VIADD")
def _sum(r: Registers, i: Instruction) -> None:
    _add(r, i, sum(r[source] for source in _split(i.operands)[2]))


@_rule("IMAD")
def _multiply_add(r: Registers, i: Instruction) -> None:
    result, carries_out, (a, b, c), carries_in = _split(i.operands)
    if "WIDE" not in i.modifiers and "HI" not in i.modifiers:
        return _add(r, i, (r[a] * r[b] & WORD) + r[c])
    product, addend = _typed(i, r[a]) * _typed(i, r[b]), r.wide(c)
    low = (product & WORD) + (addend & WORD) + sum(r[carry] for carry in carries_in)
    high = (product >> 32 & WORD) + (addend >> 32 & WORD) + (low >> 32)
    for carry in carries_out:
        r[carry] = high > WORD
    if "WIDE" in i.modifiers:
        r[result], result = low & WORD, following(result, 1)
    r[result] = high & WORD
    return None


@_rule("LEA")
def _shift_add(r: Registers, i: Instruction) -> None:
    a, b, *upper, shift = (r[source] for source in _split(i.operands)[2])
    if "HI" not in i.modifiers:
        return _add(r, i, (a << shift & WORD) + b)
    above = signed(a) >> 32 if "SX32" in i.modifiers else upper[0]
    return _add(r, i, ((above << shift | a >> 32 - shift) & WORD) + b)


@_rule("SHF")
def _funnel_shift(r: Registers, i: Instruction) -> None:
    low, shift, high = (r[source] for source in i.operands[1:])
    most = 63 if {"U64", "S64"} & set(i.modifiers) else 32
    shift = shift & (most - 1 | 31) if "W" in i.modifiers else select(shift > most, most, shift)
    both = low | signed(high) << 32
    if "L" in i.modifiers:
        both = both << shift
    elif {"S32", "S64"} & set(i.modifiers):
        both = both >> shift
    else:
        both = select(shift == 0, both, (both >> 1 & (1 << 63) - 1) >> select(shift == 0, 0, shift - 1))
    r[i.operands[0]] = (both >> 32 if "HI" in i.modifiers else both) & WORD


def _look_up(table: int, inputs: list[Value], ones: Value) -> Value:
    result = ones ^ ones
    for row in range(8):
        if table >> row & 1:
            a, b, c = (value if row >> 2 - k & 1 else value ^ ones for k, value in enumerate(inputs))
            result = result | a & b & c
    return result


@_rule("LOP3")
def _logic(r: Registers, i: Instruction) -> None:
    *results, a, b, c, table, otherwise = i.operands
    value = _look_up(r[table], [r[a], r[b], r[c]], WORD)
    if len(results) == 2:
        r[results[0]] = (value != 0) | r[otherwise]
    r[results[-1]] = value


@_rule("PLOP3")
def _predicate_logic(r: Registers, i: Instruction) -> None:
    inputs = [r[p[:-5]] >> 31 != 0 if p.endswith(".SIGN") else r[p] for p in i.operands[2:5]]
    for result, table in zip(i.operands[:2], i.operands[5:], strict=True):
        r[result] = _look_up(r[table], inputs, True)


def _set_predicates(r: Registers, i: Instruction, holds: Value) -> None:
    join = next(LOGIC[word] for word in i.modifiers if word in LOGIC)
    other = r[i.operands[4]]
    r[i.operands[0]], r[i.operands[1]] = join(holds, other), join(holds ^ True, other)


@_rule("ISETP")
def _compare_integers(r: Registers, i: Instruction) -> None:
    a, b = (_typed(i, r[source]) for source in i.operands[2:4])
    holds = COMPARISONS[i.modifiers[0]](a, b)
    _set_predicates(r, i, select(a == b, r[i.operands[5]], holds) if "EX" in i.modifiers else holds)


def _real(r: Registers, operand: str, is_double: bool = False) -> Value:
    name = operand.strip("-|")
    if name[0] not in "RUc":
        return float(operand.replace("QNAN", "NAN"))
    bits = np.asarray(r.wide(name) if is_double else r[name])
    value: Value = bits.view(np.float64) if is_double else bits.astype(np.uint32).view(np.float32)
    value = abs(value) if "|" in operand else value
    return -value if operand[0] == "-" else value


@_rule("FSETP DSETP")
def _compare_reals(r: Registers, i: Instruction) -> None:
    a, b = (_real(r, source, i.name == "DSETP") for source in i.operands[2:4])
    test = {"MIN": "LT", "MAX": "GT"}.get(i.modifiers[0], i.modifiers[0])[:2]
    holds = COMPARISONS[test](a, b) if test in COMPARISONS else test == "NU"  # NUM or NAN
    _set_predicates(r, i, holds if np.ndim(holds) else bool(holds))


@_rule("MOV CS2R S2R S2UR R2UR LDC LDCU")
def _move(r: Registers, i: Instruction) -> None:
    result, source = i.operands[:2] if i.name != "R2UR" else i.operands[-2:]
    count = 2 if i.name == "CS2R" and "32" not in i.modifiers else words_of(i)
    for word, value in enumerate([r[following(source, word)] for word in range(count)]):
        r[following(result, word)] = narrowed(i, value)


def narrowed(i: Instruction, value: Value) -> Value:
    for modifier, top in (("8", 0x80), ("16", 0x8000)):
        if "U" + modifier in i.modifiers:
            return value & 2 * top - 1
        if "S" + modifier in i.modifiers:
            return ((value & 2 * top - 1) ^ top) - top & WORD
    return value


@_rule("SEL")
def _select(r: Registers, i: Instruction) -> None:
    result, a, b, condition = i.operands
    r[result] = select(r[condition], r[a], r[b])


@_rule("IMNMX VIMNMX VIMNMX3 VIADDMNMX")
def _extreme(r: Registers, i: Instruction) -> None:
    result, _, sources, (takes_least, *_) = _split(i.operands)
    values = [r[source] for source in sources]
    if i.name == "VIADDMNMX":
        values = [values[0] + values[1] & WORD, values[2]]
    best, *others = (_typed(i, value) for value in values)
    for other in others:
        best = select((other < best) == r[takes_least], other, best)
    r[result] = best & WORD


@_rule("IABS")
def _magnitude(r: Registers, i: Instruction) -> None:
    r[i.operands[0]] = abs(signed(r[i.operands[1]]))


@_rule("PRMT")
def _permute(r: Registers, i: Instruction) -> None:
    low, choices, high = (r[source] for source in i.operands[1:])
    both, value = low | signed(high) << 32, 0
    for place in range(4):
        byte = both >> 8 * (choices >> 4 * place & 7) & 0xFF
        value = value | select(choices >> 4 * place & 8 != 0, 0xFF * (byte >> 7), byte) << 8 * place
    r[i.operands[0]] = value


@_rule("P2R")
def _save_predicates(r: Registers, i: Instruction) -> None:
    result, source, base, mask = i.operands
    bits = sum(r[f"{source[:-1]}{p}"] * (1 << p) for p in range(7))
    r[result] = bits & r[mask] | r[base] & ~r[mask]


@_rule("R2P")
def _restore_predicates(r: Registers, i: Instruction) -> None:
    source, _, byte = i.operands[1].partition(".B")
    for p in range(7):
        if r[i.operands[2]] >> p & 1:
            r[f"P{p}"] = r[source] >> p + 8 * int(byte or 0) & 1 != 0


def _bits(value: Value) -> Value:
    bits = np.asarray(value, np.float32).view(np.uint32).astype(np.int64)
    return bits if bits.ndim else int(bits)


@_rule("FSEL")
def _select_real(r: Registers, i: Instruction) -> None:
    """The weights of the levels are chosen so, and decide which rows are read."""
    result, a, b, condition = i.operands
    r[result] = select(r[condition], *(r[x] if x in r.values else _bits(_real(r, x)) for x in (a, b)))


@_rule("I2F I2FP F2I MUFU")
def _step_of_a_division(r: Registers, i: Instruction) -> None:
    """Integers are divided by way of a reciprocal in FP32."""
    result, source = i.operands
    if "RP" in i.modifiers and not {"U64", "S64"} & set(i.modifiers):
        r[result] = _bits(_typed(i, r[source]))
    elif "RP" in i.modifiers:
        r[result] = _bits(r.wide(source))
    elif "RCP" in i.modifiers:
        r[result] = _bits(1 / _real(r, source))
    elif i.name.endswith("F2I") and "F64" not in i.modifiers:
        whole = np.asarray(_real(r, source)).astype(np.uint64)
        r[result] = (whole & np.uint64(WORD)).astype(np.int64)
        if {"U64", "S64"} & set(i.modifiers):
            r[following(result, 1)] = (whole >> np.uint64(32)).astype(np.int64)
    else:
        _stand_in(r, i)


@_rule("FADD FMUL FFMA FMNMX FMNMX3 FSET FRND F2F F2FP HADD2 HMUL2 HFMA2 DADD DMUL DFMA")
def _stand_in(r: Registers, i: Instruction) -> None:
    if i.name == "HFMA2" and i.operands[1:3] == ("-RZ", "RZ"):  # a way to load a constant
        high, low = np.array([float(half) for half in i.operands[3:]], np.float16).view(np.uint16)
        r[i.operands[0]] = int(high) << 16 | int(low)
        return
    for word in range(2 if i.name[0] == "D" or i.modifiers[:1] == ("F64",) else words_of(i)):
        r[following(i.operands[0], word)] = ONE


@_rule("SHFL")
def _shuffle(r: Registers, i: Instruction) -> None:
    r[i.operands[1]] = ONE


@_rule("VOTE VOTEU")
def _vote(r: Registers, i: Instruction) -> None:
    """It makes a predicate uniform, or finds the active lanes. All lanes are taken to agree."""
    *ballot, result, source = i.operands
    r[result] = r[source]
    for register in ballot:
        r[register] = WORD * r[source]


@_rule("FCHK")
def _needs_slow_division(r: Registers, i: Instruction) -> None:
    r[i.operands[0]] = False


@_rule("NOP BSSY BSYNC BREAK BMOV WARPSYNC YIELD ERRBAR CGAERRBAR CCTL ENDCOLLECTIVE")
def _nothing(r: Registers, i: Instruction) -> None:
    pass
