"""The PyTorch example, in a launch that has its process group already."""

import contextlib
import io
import re
import runpy
from pathlib import Path
from unittest import mock

EXAMPLE = Path(__file__).parents[3] / "examples" / "torch_distributed.py"


def case_the_example_trains_in_both_ways(world):
    with (
        mock.patch("torch.distributed.init_process_group"),
        mock.patch("torch.distributed.destroy_process_group"),
        mock.patch("torch.cuda.is_available", return_value=False),
        mock.patch("sys.argv", [EXAMPLE.name, "2"]),
        contextlib.redirect_stdout(printed := io.StringIO()),
    ):
        runpy.run_path(str(EXAMPLE))
    losses = re.findall(r"(\w+): loss (\S+) -> (\S+)", world.gather(printed.getvalue())[0])
    assert [way for way, first, last in losses if float(last) < float(first) / 2] == ["DDP", "FSDP2"]
