"""Finds the kernels in a built library, and disassembles them."""

import dataclasses
import re
import shutil
import struct
import subprocess
import sysconfig
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.common import ROOT


@dataclasses.dataclass(frozen=True)
class Instruction:
    guard: str  # the predicate that it runs under
    name: str
    modifiers: tuple[str, ...]
    operands: tuple[str, ...]  # a label is given as its address
    waits_for: tuple[int, ...]  # scoreboards
    signals: int | None  # the scoreboard that tells when its result is there


@dataclasses.dataclass(frozen=True, eq=False)
class Kernel:
    architecture: int
    registers: int
    shared_bytes: int
    jump_tables: bytes
    text: list[tuple[str, str]]  # guard, and the rest
    encoded: bytes
    decoded: dict[int, Instruction] = dataclasses.field(default_factory=dict)

    def instruction(self, address: int) -> Instruction:
        if address not in self.decoded:
            self.decoded[address] = self._decode(address)
        return self.decoded[address]

    def _decode(self, address: int) -> Instruction:
        """The compiler states each dependence on a load in the instruction's top 16 bits."""
        guard, rest = self.text[address // 16]
        operation, _, operands = rest.replace(".reuse", "").partition(" ")
        name, *modifiers = operation.split(".")
        control = int.from_bytes(self.encoded[address : address + 16], "little") >> 110
        waits_for = tuple(board for board in range(6) if control >> 6 + board & 1)
        signals = control & 7 if control & 7 != 7 else None
        parts = tuple(re.findall(r"[^, ]+", operands))
        return Instruction(guard or "PT", name, tuple(modifiers), parts, waits_for, signals)


def short_names(mangled: Sequence[str]) -> list[str]:
    """Such as `probe_kernel<float>`."""
    full = subprocess.run(["c++filt"], input="\n".join(mangled), check=True, capture_output=True, text=True)
    names = re.sub(r"\(anonymous namespace\)::|\w+::|^void ", "", full.stdout, flags=re.MULTILINE)
    return [re.sub(r"\([^()]*\)$", "", name) for name in names.splitlines()]


def _sections(elf: bytes) -> dict[str, bytes]:
    """A section that takes no room in the file reads as zeros."""
    (table,) = struct.unpack_from("<Q", elf, 0x28)
    count, names_index = struct.unpack_from("<HH", elf, 0x3C)
    headers = [struct.unpack_from("<II16xQQ", elf, table + 64 * i) for i in range(count)]
    names = elf[headers[names_index][2] :][: headers[names_index][3]]
    return {
        _string(names, name): bytes(size) if kind == 8 else elf[offset : offset + size]
        for name, kind, offset, size in headers
    }


def _string(table: bytes, start: int) -> str:
    return table[start : table.index(0, start)].decode()


def cubins(library: Path) -> Iterator[tuple[int, bytes]]:
    """The machine code of each source for each architecture."""
    data = _sections(library.read_bytes())[".nv_fatbin"]
    end = 0
    while (start := data.find(b"\x50\xed\x55\xba", end)) >= 0:
        header, size = struct.unpack_from("<HQ", data, start + 6)
        place, end = start + header, start + header + size
        while place < end:
            kind, header, size, architecture = struct.unpack_from("<H2xIQ12xI", data, place)
            image = data[place + header : place + header + size]
            place += header + size
            if kind != 2:  # PTX
                continue
            if not image.startswith(b"\x7fELF"):
                raise ValueError(f"the machine code in {library} is compressed; build it with --no-compress")
            yield architecture, image


def _disassemble(cubin: bytes) -> str:
    """The toolkit has nvdisasm, and so has the package nvidia-cuda-nvdisasm."""
    packaged = Path(sysconfig.get_path("purelib")).glob("nvidia/*/bin/nvdisasm")
    program = shutil.which("nvdisasm") or next(packaged, "nvdisasm")
    with tempfile.NamedTemporaryFile() as file:
        file.write(cubin)
        file.flush()
        return subprocess.run([program, "-c", file.name], check=True, capture_output=True, text=True).stdout


def _lines(listing: str) -> list[tuple[str, str]]:
    labels = dict(re.findall(r"^(\S+):$(?=[^*]*\*(\w+)\*/)", listing, flags=re.MULTILINE))
    listing = re.sub(r"`\((\S+)\)", lambda label: "0x" + labels.get(label[1], "0"), listing)
    return re.findall(r"\*/\s+(?:@(\S+)\s+)?([A-Z][^;(]*)", listing)


def kernels_in(architecture: int, cubin: bytes) -> dict[str, Kernel]:
    sections = _sections(cubin)
    if not any(name.startswith(".text.") for name in sections):
        return {}
    registers = {}
    for entry in re.findall(rb"\x04\x2f\x08\x00(.{8})", sections[".nv.info"], flags=re.DOTALL):
        symbol, count = struct.unpack("<II", entry)
        (name,) = struct.unpack_from("<I", sections[".symtab"], 24 * symbol)
        registers[_string(sections[".strtab"], name)] = count
    parts = re.split(r"^\.text\.(\S+):", _disassemble(cubin), flags=re.MULTILINE)
    return {
        name: Kernel(
            architecture,
            registers[symbol],
            len(sections.get(f".nv.shared.{symbol}", b"")),
            sections.get(f".nv.constant2.{symbol}", b""),
            _lines(listing),
            sections[f".text.{symbol}"],
        )
        for name, symbol, listing in zip(short_names(parts[1::2]), parts[1::2], parts[2::2], strict=True)
    }


def kernels_of(library: Path, architecture: int) -> dict[str, Kernel]:
    """Empty if the library was not built for this architecture."""
    found = (
        kernels_in(architecture, cubin) for built_for, cubin in cubins(library) if built_for == architecture
    )
    return {name: kernel for kernels in found for name, kernel in kernels.items()}


def ptx_by_kernel(source: Path, architecture: int = 80) -> dict[str, str]:
    flags = ["-std=c++17", "-O3", "--expt-relaxed-constexpr", f"-I{ROOT}", f"-I{ROOT / 'include'}"]
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "output"
        subprocess.run(["nvcc", *flags, f"-arch=sm_{architecture}", "-ptx", source, "-o", output], check=True)
        parts = re.split(r"\.entry (\w+)", output.read_text())
    return dict(zip(short_names(parts[1::2]), parts[2::2], strict=True))
