"""One rank of a launch: `ranks ENGINE FOLDER MODULE[:PART OF A NAME] ...` runs the modules' cases in order.

A launch holds many cases, since importing PyTorch takes longer than all of them.
"""

import faulthandler
import importlib
import sys
import time
import warnings

from world import World

engine, folder, *selections = sys.argv[1:]
world = World(engine, folder)
for selection in selections:
    module, _, part = selection.partition(":")
    for name, case in list(vars(importlib.import_module(module)).items()):
        if name.startswith("case_") and part in name:
            faulthandler.dump_traceback_later(120, exit=True)
            with warnings.catch_warnings():
                warnings.filterwarnings("error", category=UserWarning)
                case(world)
            print(
                f"rank {world.rank} passed {name} at {time.process_time():.1f} s of CPU\n", end="", flush=True
            )

if engine == "torch":
    import torch.distributed as dist

    # A gloo thread that outlives the interpreter can abort the process.
    del world
    dist.destroy_process_group()
