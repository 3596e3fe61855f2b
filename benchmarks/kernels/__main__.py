"""Prints the counts of docs/kernels.md. It needs the test build and nvdisasm, and no GPU."""

import argparse
import dataclasses
from collections.abc import Callable
from pathlib import Path

from tqdm import tqdm

from benchmarks.common import ROOT, table
from benchmarks.kernels.cases import Case, cases
from benchmarks.kernels.code import kernels_of
from benchmarks.kernels.counts import CONSUMER_FP64_PER_BYTE, GPUS, Counts, count_least_trips, count_main_loop


@dataclasses.dataclass(frozen=True)
class Row:
    name: str
    case: Case
    streams: bool
    counts: dict[int, Counts]  # by architecture
    least_trips: int  # on the newest


def count_all(build: Path, library: Path) -> list[Row]:
    code = {architecture: found for architecture in GPUS if (found := kernels_of(library, architecture))}
    rows = []
    seen = set()
    for case in tqdm(cases(), unit="case", disable=None):
        for launch in case.launches(build):
            if not launch.streams and (launch.name, case.memory) in seen:
                continue
            seen.add((launch.name, case.memory))
            kernels = {architecture: found[launch.name] for architecture, found in code.items()}
            counts = {
                architecture: count_main_loop(kernel, launch) for architecture, kernel in kernels.items()
            }
            least = count_least_trips(kernels[max(kernels)], launch)
            rows.append(Row(launch.name, case, launch.streams, counts, least))
    return rows


def _span(values: list[float]) -> str:
    least, most = f"{min(values):.0f}", f"{max(values):.0f}"
    return least if least == most else f"{least}–{most}"


def summary(rows: list[Row], title: Callable[[Row], str]) -> str:
    """A line for each title, with the worst of its rows."""
    gpus = {architecture: GPUS[architecture] for architecture in rows[0].counts}
    lines = []
    for name in dict.fromkeys(map(title, rows)):
        group = [row for row in rows if title(row) == name]
        counts = [each for row in group for each in row.counts.values()]
        bounds = {b for row in group if row.streams for a, c in row.counts.items() for b in c.bounds(gpus[a])}
        lines.append(
            [
                name,
                _span([each.trips for each in counts]),
                *(f"{min(row.counts[a].bytes_in_flight for row in group) / 1000:.0f}" for a in gpus),
                f"{max(each.fp64_per_byte for each in counts):.2f}",
                f"{max(each.issue_share for each in counts):.0%}",
                f"{max(each.shared_memory_share for each in counts):.0%}",
                max(row.least_trips for row in group),
                ", ".join(sorted(bounds)) or ("memory" if any(row.streams for row in group) else "–"),
            ]
        )
    header = ["", "Trips in a pass", *(f"KB in flight, sm_{a}" for a in gpus), "FP64 a byte", "Issue"]
    needs = [f"≥ {gpu.bytes_in_flight / 1000:.0f}" for gpu in gpus.values()]
    limits = ["Limit", "", *needs, f"≤ {CONSUMER_FP64_PER_BYTE:.2f}", "≤ 100%", "≤ 100%", "", ""]
    return table([*header, "Shared memory", "Trips in a short launch", "Bound by"], [limits, *lines])


def _family(row: Row) -> str:
    return f"`{row.name.partition('<')[0].removesuffix('_kernel')}`"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--build", type=Path, default=ROOT / "build")
    parser.add_argument("--library", type=Path, help="by default the build's")
    arguments = parser.parse_args()
    rows = count_all(arguments.build, arguments.library or arguments.build / "src" / "libsteadyqn.so")
    rows.sort(key=lambda row: (not row.streams, row.name))
    print("These are counts from the machine code. Nothing was run on a GPU.\n")
    print(summary(rows, lambda row: f"`{row.name}`: {row.case}"))
    for form in dict.fromkeys(case.form for case in cases()):
        print(f"The worst of the form '{form}':\n")
        print(summary([row for row in rows if row.case.form == form], _family))


if __name__ == "__main__":
    main()
