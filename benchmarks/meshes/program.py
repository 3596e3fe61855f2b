"""Builds and runs mesh_benchmark.cpp."""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import ROOT, run_json
from benchmarks.meshes.shapes import Mesh
from benchmarks.speed.measure import build_benchmarks


def add_program_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--program", type=Path, help="a mesh_benchmark that is built already")


def find_program(given: Path | None) -> Path:
    if given is not None:
        return given.resolve()
    build_benchmarks(ROOT / "build-benchmarks", ["mesh_benchmark"])
    return ROOT / "build-benchmarks" / "benchmarks" / "mesh_benchmark"


def run_on(program: Path, command: str, mesh: Mesh, *words: object) -> list[Any]:
    places, cells = mesh
    with tempfile.NamedTemporaryFile() as file:
        for array in (np.array([*places.shape, *cells.shape], np.int64), cells.astype(np.int64), places):
            file.write(array.tobytes())
        file.flush()
        return run_json(program, command, file.name, *words)
