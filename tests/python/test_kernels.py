"""The kernels' targets, counted from the machine code of the built library."""

import functools

import numpy as np
import pytest

from benchmarks.kernels.block import Block
from benchmarks.kernels.cases import MEMORIES, PRECISIONS, UNCOUNTED, Case, cases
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


def known_bounds(case, launch, architecture):
    """The misses that docs/kernels.md lists."""
    if case.form == "points" or (case.form == "grid" and architecture == 100):
        return {"latency", "issue", "shared memory"}
    if case.form == "grid":
        is_narrow_measure = launch.name.startswith("level_kernel<(Stage)1") and case.history != "fp64"
        is_narrowest_descent = launch.name.startswith("level_kernel<(Stage)0, float, __half")
        return {"issue"} if is_narrow_measure or is_narrowest_descent else set()
    if case.form not in ("bounds", "FP16 evaluation"):
        return set()
    by_fp64 = {"FP64"} if case.working == "fp64" else set()
    return by_fp64 | ({"issue"} if launch.name.startswith("probe") else set())


def cases_for(architecture):
    """The B200 asks most, and the least m leaves the fewest bytes in flight."""
    least = cases(MEMORIES[:1])
    if architecture != 100:
        extremes = (PRECISIONS[0], PRECISIONS[-1])
        return [c for c in least if c.form in ("default", "grid") and (c.working, c.history) in extremes]
    return least + [case for case in cases(MEMORIES[1:]) if (case.engine, case.form) == ("fused", "default")]


def test_streaming_passes_are_bound_by_memory(cuda_build, architecture, code):
    launched = set()
    for case in cases_for(architecture):
        for launch in launches(case, cuda_build):
            launched.add(launch.name)
            if launch.streams:
                counts = count_main_loop(code[launch.name], launch)
                where = (str(case), launch.name, counts)
                assert counts.bounds(GPUS[architecture]) <= known_bounds(case, launch, architecture), where
                assert case.form != "grid" or counts.trips <= 4, where
    assert architecture != 100 or launched == set(code) - UNCOUNTED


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
