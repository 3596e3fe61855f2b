"""The kernels' targets, counted from the machine code of the built library."""

import functools

import numpy as np
import pytest

from benchmarks.kernels.block import Block
from benchmarks.kernels.cases import LEVELS, MEMORIES, PRECISIONS, UNCOUNTED, Case, cases
from benchmarks.kernels.code import Kernel, kernels_of
from benchmarks.kernels.counts import GPUS, count_least_trips, count_main_loop
from benchmarks.kernels.launches import Launch

launches = functools.cache(Case.launches)


@pytest.fixture(scope="module", params=GPUS, ids="sm_{}".format)
def architecture(request):
    return request.param


@pytest.fixture(scope="module")
def code(cuda_build, architecture):
    return kernels_of(cuda_build / "src" / "libsteadyqn.so", architecture) or pytest.skip("not built for it")


# The levels' misses that docs/kernels.md lists: each limit's time, as a multiple of the bytes' time.
LEVEL_MISSES = {
    (80, "level_kernel<(Stage)1, float, __half, true>"): {"issue": 1.36},
    (90, "level_kernel<(Stage)0, float, __half, true>"): {"issue": 1.06},
    (90, "level_kernel<(Stage)1, float, float, true>"): {"issue": 1.07},
    (90, "level_kernel<(Stage)1, float, __half, true>"): {"issue": 1.51},
    (100, "level_kernel<(Stage)0, double, float, true>"): {"issue": 1.14},
    (100, "level_kernel<(Stage)0, double, __half, true>"): {"issue": 1.39, "latency": 1.03},
    (100, "level_kernel<(Stage)0, float, float, true>"): {"issue": 1.32, "latency": 1.03},
    (100, "level_kernel<(Stage)0, float, __half, true>"): {
        "issue": 1.67,
        "latency": 1.26,
        "shared memory": 1.06,
    },
    (100, "level_kernel<(Stage)0, float, float, false>"): {"issue": 1.25, "latency": 1.15},
    (100, "level_kernel<(Stage)1, float, double, true>"): {"issue": 1.14},
    (100, "level_kernel<(Stage)1, float, float, true>"): {"issue": 1.79, "latency": 1.4},
    (100, "level_kernel<(Stage)1, float, __half, true>"): {"issue": 2.61, "latency": 2.0},
    (100, "level_kernel<(Stage)2, double, __half, true>"): {"issue": 1.04},
    (100, "level_kernel<(Stage)2, float, float, true>"): {"issue": 1.13},
    (100, "level_kernel<(Stage)2, float, __half, true>"): {"issue": 1.3},
    (100, "level_kernel<(Stage)2, float, float, false>"): {"issue": 1.19},
    (100, "sparse_level_kernel<(Stage)0, true>"): {"latency": 1.8},
    (100, "sparse_level_kernel<(Stage)0, false>"): {"issue": 1.28, "latency": 1.8},
    (100, "sparse_level_kernel<(Stage)2, false>"): {"latency": 1.11},
}


def check_level(case, launch, architecture, counts):
    """Each limit holds, or is missed by no more than is listed, within 5%."""
    misses = LEVEL_MISSES.get((architecture, launch.name), {})
    for limit, load in counts.loads(GPUS[architecture]).items():
        assert load <= (1.05 * misses[limit] if limit in misses else 1), (
            str(case),
            launch.name,
            limit,
            counts,
        )
    assert counts.trips <= (4 if case.form == "grid" else 6), (str(case), launch.name, counts)


def known_bounds(case, launch):
    """The other misses that docs/kernels.md lists."""
    if case.form not in ("bounds", "FP16 evaluation"):
        return set()
    by_fp64 = {"FP64"} if case.working == "fp64" else set()
    return by_fp64 | ({"issue"} if launch.name.startswith("probe") else set())


def cases_for(architecture):
    """The B200 asks most, and the least m leaves the fewest bytes in flight."""
    least = cases(MEMORIES[:1])
    if architecture != 100:
        extremes = (PRECISIONS[0], PRECISIONS[-1])
        return [
            c for c in least if c.form in ("default", "grid", "mesh") and (c.working, c.history) in extremes
        ]
    return least + [case for case in cases(MEMORIES[1:]) if (case.engine, case.form) == ("fused", "default")]


def test_streaming_passes_are_bound_by_memory(cuda_build, architecture, code):
    launched = set()
    for case in cases_for(architecture):
        for launch in launches(case, cuda_build):
            launched.add(launch.name)
            if not launch.streams:
                continue
            counts = count_main_loop(code[launch.name], launch)
            if case.form in LEVELS:
                check_level(case, launch, architecture, counts)
            else:
                assert counts.bounds(GPUS[architecture]) <= known_bounds(case, launch), (
                    str(case),
                    launch.name,
                    counts,
                )
    assert architecture != 100 or launched == {name for name in code if not UNCOUNTED.match(name)}


def test_a_short_launch_makes_few_trips(cuda_build, code):
    for launch in launches(Case("fused", "default", "fp64", "fp64", 10), cuda_build):
        assert count_least_trips(code[launch.name], launch) <= 12, launch.name


def test_the_machine_code_moves_the_documented_words(cuda_build, code):
    case = Case("fused", "default", "fp64", "fp64", 10)
    expected = {"probe": 4, "project": 10 + 7, "precondition": 10 + 2.5, "combine": 10 + 3}
    found = {}
    for launch in launches(case, cuda_build):
        if launch.streams:
            block = Block(code[launch.name], launch.with_blocks(1))
            block.run()
            found[launch.name.partition("_")[0]] = block.tally.bytes / 8 / case.side**2
    assert found == pytest.approx(expected, abs=0.05)


def assemble(*lines):
    """Each line is an instruction, the scoreboard that it signals and the mask of those that it waits for."""
    encoded = b"".join(((signals | waits << 6) << 110).to_bytes(16, "little") for _, signals, waits in lines)
    return Kernel(80, 32, 0, b"", [("", text) for text, _, _ in lines], encoded)


@pytest.mark.parametrize(("second_load_waits_for", "trips"), [(0b00, 1), (0b01, 2)])
def test_loads_in_series_are_told_from_loads_at_once(second_load_waits_for, trips):
    kernel = assemble(
        ("S2R R0, SR_TID.X", 7, 0),
        ("IMAD.WIDE R2, R0, 0x10, RZ", 7, 0),
        ("LDG.E.128 R4, [R2.64]", 0, 0),
        ("LDG.E.128 R8, [R2.64+0x1000]", 1, second_load_waits_for),
        ("DADD R4, R4, R8", 7, 0b11),
        ("EXIT", 7, 0),
    )
    counts = count_main_loop(kernel, Launch("", (1, 1, 1), (256, 1, 1), b"", np.zeros(1, np.uint32), 0, True))
    assert (counts.trips, counts.bytes_in_flight, counts.fp64_per_byte) == (trips, 2048 * 32 / trips, 1 / 32)
