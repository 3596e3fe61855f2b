"""The benchmark that runs other packages' tests."""

from benchmarks.compatibility.__main__ import report, run


def test_scipys_tests_reach_steadyqn_and_a_failure_needs_a_cause(capsys):
    outcomes = run("scipy", {}, only="hessinv")
    assert {test.rpartition("::")[2]: failure is None for test, failure in outcomes.items()} == {
        "test_1": True,
        "test_2": True,
        "test_3": False,
    }
    assert report("scipy", outcomes, verbose=False)
    assert not report("scipy", outcomes | {"test_new": "AssertionError"}, verbose=False)
    assert "UNEXPLAINED" in capsys.readouterr().out
