"""Steps one block of a launch through a kernel's machine code, and logs what it asks of the GPU.

Time is counted in round trips to memory. A load's result is there one trip after its issue, a warp's loads
return in order, and a warp waits where the compiler's scoreboards and the barriers make it. All else is free.
"""

import dataclasses
import math
import struct

import numpy as np

from benchmarks.kernels.arithmetic import ONE, narrowed, rule_for, words_of
from benchmarks.kernels.code import Instruction, Kernel
from benchmarks.kernels.launches import Launch
from benchmarks.kernels.registers import Registers, Value, following

WARP = 32
SECTOR = 32  # bytes, the least that memory moves
SHARED_WORDS = 1 << 14
MAX_STEPS = 1_000_000


@dataclasses.dataclass
class Tally:
    trips: int = 0
    bytes: int = 0  # a sector counts once if it is read, and once if it is written
    fp64_operations: int = 0  # this and the next count all lanes of a warp, even idle ones
    instructions: int = 0
    shared_bytes: int = 0  # 128 for each turn of the banks


class Block:
    """The first block. It is taken to finish last, so it also merges all blocks' results."""

    def __init__(self, kernel: Kernel, launch: Launch) -> None:
        self.kernel, self.launch = kernel, launch
        self.threads = math.prod(launch.block)
        self.everyone = np.ones(self.threads, bool)
        self.registers = _start_registers(kernel, launch)
        self.clocks = np.zeros(self.threads // WARP, np.int64)  # of each warp, like the next two
        self.returned = self.clocks  # when its latest load is back
        self.scoreboards: dict[int, Value] = {}
        self.read: set[int] = set()
        self.written: set[int] = set()
        self.shared_words = np.full(SHARED_WORDS, ONE, np.int64)
        self.tally = Tally()
        # For each address that the first thread has jumped back to, the tally at each of its visits.
        self.visits: dict[int, list[Tally]] = {}
        self.ready: dict[int, Value] = {0: self.everyone}  # the threads at each address
        self.at_barrier: dict[int, Value] = {}

    def run(self) -> None:
        """The threads at the lowest address go first, so they meet again after a branch."""
        with np.errstate(all="ignore"):
            while self.ready:
                address = min(self.ready)
                self._advance(address, self.ready.pop(address))
                if not self.ready:
                    self.ready, self.at_barrier = self.at_barrier, {}
                    self.clocks = np.full_like(self.clocks, self.clocks.max())
        self.tally.trips = int(self.clocks.max())

    def _advance(self, address: int, threads: Value) -> None:
        """Up to the next branch or barrier, or to where other threads wait."""
        r = self.registers
        warps = threads.reshape(-1, WARP).any(axis=1)
        lanes = WARP * int(warps.sum())
        mask = True if threads.all() else threads
        if self.tally.instructions > MAX_STEPS * self.threads:
            raise RuntimeError(f"{self.launch.name} does not end")
        while True:
            i = self.kernel.instruction(address)
            for board in i.waits_for:
                if board in self.scoreboards:
                    self.clocks = np.maximum(self.clocks, self.scoreboards[board] * warps)
            self.tally.instructions += lanes
            guard = r[i.guard]
            r.active = mask if guard is True else guard & threads
            if i.name in ("BRA", "BRX", "BRXU", "CALL", "RET", "EXIT", "BAR"):
                return self._branch(i, address, threads)
            if guard is True or r.active.any():
                self._execute(i, lanes)
            address += 16
            if address in self.ready:
                return _join(self.ready, address, threads)

    def _branch(self, i: Instruction, address: int, threads: Value) -> None:
        r = self.registers
        taken = threads & r.active
        if i.name == "BRA" and {"DIV", "CONV"} & set(i.modifiers):  # whole warps shuffle
            taken = taken & ("CONV" in i.modifiers)
        elif i.name == "BRA" and len(i.operands) == 2:
            taken = taken & r[i.operands[0]]
        _join(self.ready, address + 16, threads & ~taken)
        if i.name == "BAR":
            _join(self.at_barrier, address + 16, taken)
        elif i.name in ("BRA", "CALL"):
            target = int(i.operands[-1], 16)
            if target <= address and taken[0]:
                tally = dataclasses.replace(self.tally, trips=int(self.clocks.max()))
                self.visits.setdefault(target, []).append(tally)
            _join(self.ready, target, taken)
        elif i.name != "EXIT":
            targets = np.broadcast_to(r[i.operands[0]], self.threads)  # from the start of the kernel
            for target in np.unique(targets[taken]):
                _join(self.ready, int(target), taken & (targets == target))

    def _execute(self, i: Instruction, lanes: int) -> None:
        if i.name in ("LDG", "LD", "STG", "ST"):
            return self._access(i)
        if i.name in ("ATOMG", "ATOM"):  # atomicInc gives the last block its limit
            self.registers[i.operands[1]] = self.registers[i.operands[3]]
            return self._request(i)
        if i.name == "MEMBAR":
            self.clocks = self.clocks + self._active_warps()
            return None
        if i.name in ("LDS", "STS"):
            return self._access_shared(i)
        if i.name == "SHFL":
            self.tally.shared_bytes += 4 * lanes
        elif i.name in ("DADD", "DMUL", "DFMA", "DSETP") or {"F64", "RCP64H", "RSQ64H"} & set(i.modifiers):
            self.tally.fp64_operations += lanes
        return rule_for(i)(self.registers, i)

    def _active_warps(self) -> Value:
        return (self.everyone & self.registers.active).reshape(-1, WARP).any(axis=1)

    def _addresses(self, i: Instruction, is_wide: bool) -> Value:
        operand = i.operands[1 if i.name.startswith("LD") else 0]
        return np.broadcast_to(self.registers.address(operand, is_wide), self.threads)

    def _request(self, i: Instruction, is_cached: bool = False) -> None:
        if not is_cached:
            self.returned = np.maximum(self.returned, (self.clocks + 1) * self._active_warps())
        if i.signals is not None:
            self.scoreboards[i.signals] = self.returned

    def _access(self, i: Instruction) -> None:
        addresses = self._addresses(i, True)
        used = addresses[self.everyone & self.registers.active]
        sectors = set((used // SECTOR).tolist())
        if i.name.startswith("ST"):
            self.tally.bytes += SECTOR * len(sectors - self.written)
            self.written |= sectors
            return
        # Only a number that all threads share is taken to stay in L1.
        is_scalar = used.min() == used.max() and "GPU" not in i.modifiers
        self._request(i, is_cached=is_scalar and sectors <= self.read)
        self.tally.bytes += SECTOR * len(sectors - self.read - self.written)
        self.read |= sectors
        memory, places = self.launch.memory, (addresses - self.launch.memory_address) // 4
        is_known = (places >= 0) & (places < len(memory) - 8)
        for word in range(words_of(i)):
            value = np.where(is_known, memory.take(places + word, mode="clip"), ONE) >> 8 * (addresses & 3)
            self.registers[following(i.operands[0], word)] = narrowed(i, value)

    def _access_shared(self, i: Instruction) -> None:
        """Whole words are kept, since loops and addresses depend on some."""
        r, active = self.registers, self.everyone & self.registers.active
        places = self._addresses(i, False) // 4 % (SHARED_WORDS - 4)
        for word in range(words_of(i)):
            if i.name == "LDS":
                r[following(i.operands[0], word)] = narrowed(i, self.shared_words[places + word])
            else:
                values = np.broadcast_to(r[following(i.operands[1], word)], self.threads)
                self.shared_words[places[active] + word] = values[active]
        self._use_banks((places + (np.arange(self.threads) // WARP << 32))[active], words_of(i))

    def _use_banks(self, places: Value, width: int) -> None:
        """A warp takes as many turns as one of the 32 banks has different words for it."""
        words = np.unique(places[:, None] + np.arange(width))
        by_bank = np.bincount((words >> 32) * 32 + words % 32, minlength=self.threads).reshape(-1, 32)
        self.tally.shared_bytes += 128 * int(by_bank.max(axis=1).sum())


def _join(waiting: dict[int, Value], address: int, threads: Value) -> None:
    if threads.any():
        waiting[address] = threads | waiting.get(address, False)


def _start_registers(kernel: Kernel, launch: Launch) -> Registers:
    shapes_at, arguments_at = {75: (0, 0x160), 80: (0, 0x160), 90: (0, 0x210), 100: (0x360, 0x380)}[
        kernel.architecture
    ]
    constants = bytearray(arguments_at) + launch.arguments
    layout = "<3I4x3I" if kernel.architecture >= 100 else "<6I"
    struct.pack_into(layout, constants, shapes_at, *launch.block, *launch.grid)
    threads = np.arange(math.prod(launch.block))
    special: dict[str, Value] = {"SR_LANEID": threads % WARP, "SR_CgaCtaId": 0}
    for axis, index in zip("ZYX", np.unravel_index(threads, launch.block[::-1]), strict=True):
        special |= {f"SR_TID.{axis}": index, f"SR_CTAID.{axis}": 0}
    return Registers(special, {0: bytes(constants), 2: kernel.jump_tables})
