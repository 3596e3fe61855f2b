"""Compares our optimizers for ASE and PyTorch with the frameworks' own."""

import argparse
import importlib

STUDIES = ["atoms", "sizes", "network"]

parser = argparse.ArgumentParser(prog="python -m benchmarks.frameworks", description=__doc__)
parser.add_argument("--only", choices=STUDIES)
only = parser.parse_args().only
for study in [only] if only else STUDIES:
    print(importlib.import_module(f"benchmarks.frameworks.{study}").compare())
