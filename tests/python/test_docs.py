"""The code in the manual is code that runs."""

import re
import subprocess
import sys

import pytest

from benchmarks.common import ROOT


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    assert found
    return found


@pytest.mark.parametrize("page", ["python.md", "scipy.md", "constraints.md"])
def test_a_python_page_runs_from_top_to_bottom(page, tmp_path):
    subprocess.run([sys.executable, "-c", "\n".join(blocks(page, "python"))], cwd=tmp_path, check=True)


def test_the_guides_code_is_in_the_examples_that_the_tests_build():
    examples = "".join("".join(path.read_text().split()) for path in (ROOT / "examples").glob("*.c*"))
    for block in blocks("guide.md", "cpp"):
        assert "".join(block.split()) in examples, block


def test_the_guide_has_advice_for_every_reason():
    enumeration = (ROOT / "include" / "steadyqn" / "result.hpp").read_text().partition("};")[0]
    reasons = re.findall(r"^  (\w+),", enumeration, re.MULTILINE)
    guide = (ROOT / "docs" / "guide.md").read_text()
    assert len(reasons) >= 15
    assert [reason for reason in reasons if f"`{reason}`" not in guide] == []


def test_the_bound_helps_the_deblurring_example(tmp_path):
    example = str(ROOT / "examples" / "deblurring.py")
    script = f"import runpy; print(*runpy.run_path({example!r})['errors'].values())"
    printed = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True, text=True
    )
    blurred, free, bounded, _ = map(float, printed.stdout.splitlines()[-1].split())
    assert bounded < 0.95 * free < 0.95 * blurred
    assert (tmp_path / "deblurring.png").exists()
