"""Demos from the command to the figure, on two cores: Python's start and the plotting included.

python benchmarks/whole_scripts.py [DEMO ...]        (ten minutes for all)
"""

import os
import subprocess
import sys
from pathlib import Path

from clock import report, timed

DEMOS = Path(__file__).parent.parent / "demos"
RANKS = {"h2plus_3d": 2}  # too few unknowns for threads


def run(name):
    ranks = RANKS.get(name, 1)
    launcher = [Path(sys.executable).with_name("mpirun"), "-n", str(ranks)] * (ranks > 1)
    command = [*launcher, sys.executable, DEMOS / f"{name}.py"]
    variables = os.environ | {"OMP_NUM_THREADS": str(2 // ranks)}
    return timed(lambda: subprocess.run(command, env=variables, check=True))[0]


# All run before the first report, which starts MPI here and would confuse a later launcher.
names = sys.argv[1:] or sorted(path.stem for path in DEMOS.glob("*.py"))
for name, seconds in [(name, run(name)) for name in names]:
    report(f"demos/{name}.py", seconds)
