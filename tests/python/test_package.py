"""The package's layers, and the names that earlier releases have left in pickles."""

import ast
import graphlib
import pickle

import pytest
import steadyqn
import torch

from benchmarks.common import ROOT

PACKAGE = ROOT / "python" / "steadyqn"
# Each imports only from those before it. docs/architecture.md says what they do.
LAYERS = """_core _types _warnings _ranks _arrays _geometry _objective _constraints _options _results _solver
    _scipy _minimize _fmin _gradient_check _torch torch _ase ase""".split()  # noqa: SIM905


def imports_of(package):
    """For each module, those that it imports anywhere, also in a function or for types alone."""
    files = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in [*package.rglob("*.py"), *package.rglob("*.pyi")]
    }
    graph = {name: set() for name in files}
    for name, path in files.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                graph[name] |= {each.name for each in node.names} & set(files)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{name} has a relative import"
                named = (f"{node.module}.{each.name}" for each in node.names)
                graph[name] |= {each if each in files else node.module for each in named} & set(files)
    return graph


def test_no_imports_go_round_in_a_circle():
    graphlib.TopologicalSorter(imports_of(PACKAGE)).prepare()


def test_a_circle_through_a_function_is_found(tmp_path):
    (package := tmp_path / "p").mkdir()
    (package / "a.py").write_text("from p.b import f")
    (package / "b.py").write_text("def f():\n    from p import a")
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(imports_of(package)).prepare()


def test_each_layer_imports_only_those_before_it():
    def layer(module):
        return len(LAYERS) if module == "steadyqn" else LAYERS.index(module.split(".")[1])

    graph = imports_of(PACKAGE)
    assert "steadyqn._solver.solver" in graph["steadyqn._minimize"]
    assert [(a, b) for a in graph for b in graph[a] if layer(b) > layer(a)] == []


def test_pickles_of_release_1_2_load():
    pickled, next_x = pickle.loads((ROOT / "tests" / "data" / "pickles-1.2.pkl").read_bytes())
    saved = pickle.loads(pickled)
    assert all(value is getattr(steadyqn, name) for name, value in saved["names"].items())
    assert isinstance(saved["result"], steadyqn.Result)
    assert saved["result"].trace["fun"][-1] == saved["result"].fun < 1e-9
    assert isinstance(saved["progress"], steadyqn.Progress)
    assert saved["progress"].nit == 1
    assert saved["check"].passed
    assert isinstance(saved["error"], steadyqn.RankError)
    x = saved["x"]

    def closure():
        x.grad = None
        (loss := (torch.logspace(0, 2, 6, dtype=x.dtype) * (x - 1) ** 2).sum()).backward()
        return loss

    saved["optimizer"].step(closure)
    assert x.tolist() == pytest.approx(next_x, abs=1e-5)
