"""SciPy's own tests of L-BFGS-B, with ours patched in."""

import pytest

from benchmarks.compatibility.__main__ import report, run

KNOWN_DIFFERENCES = {  # docs/scipy.md has their causes
    "test_l_bfgs_b",
    "test_l_bfgs_b_maxiter",
    "test_minimize_invalid_bounds",
    "test_all_bounds_equal",
    "test_3",
}


@pytest.fixture(scope="module")
def outcomes():
    return run("scipy", {})


def test_all_of_scipys_tests_pass_but_for_the_known_differences(outcomes):
    failures = {test: failure for test, failure in outcomes.items() if failure is not None}
    assert len(outcomes) >= 80
    names = [test.rpartition("::")[2].partition("[")[0] for test in failures]
    assert sorted(names) == sorted(KNOWN_DIFFERENCES), failures


def test_the_benchmark_fails_where_it_knows_no_cause(outcomes, capsys):
    assert report("scipy", outcomes, verbose=False)
    assert not report("scipy", outcomes | {"test_new": "AssertionError"}, verbose=False)
    assert "UNEXPLAINED" in capsys.readouterr().out
