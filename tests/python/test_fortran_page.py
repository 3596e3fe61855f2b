"""The Fortran page shows code that the tests build, and names only what the module has."""

import re

from benchmarks.common import ROOT

PAGE = (ROOT / "docs" / "fortran.md").read_text()


def test_its_code_is_in_the_example():
    (block,) = re.findall(r"```fortran\n(.*?)```", PAGE, re.DOTALL)
    assert "".join(block.split()) in "".join((ROOT / "examples" / "assimilation.f90").read_text().split())


def test_its_components_and_procedures_exist():
    source = "".join(path.read_text() for path in (ROOT / "fortran").glob("*.f90"))
    declared = set(re.findall(r"\w+", " ".join(re.findall(r":: (.*)", source))))
    named = set(re.findall(r"%(\w+)", PAGE))
    assert len(named) > 30
    assert named - declared == set()
