"""Strong scaling: the paper's table for this machine, and a model of it for many more ranks.

    python benchmarks/scaling.py [RANKS ...]        (half a minute for the default, 1 and 2)
    python benchmarks/scaling.py 16 32 64 128 256 --splines --launcher "srun -n {}"

Each row is 3D hydrogen from `System` to the end of 100 steps, stored in results/scaling.
"""

import argparse
import json
import math
import os
import shlex
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path
from unittest.mock import patch

# The model's network: its latency in seconds, and its bytes a second for each rank.
LATENCY, BANDWIDTH = 2e-6, 0.4e9


def exchanges(task):
    """Run a task on a communicator that counts its sums, and its transposes with their bytes."""
    from tdsez_fem.runtime import parallel

    world, counts = parallel.world(), Counter()

    class Tally(type(world)):
        __module__ = type(world).__module__  # by which petsc4py knows a communicator

        def Allreduce(self, send, receive):
            counts.update(sums=1)
            world.Allreduce(send, receive)

        def Alltoallv(self, send, receive):
            counts.update(transposes=1, bytes=send[0].nbytes * world.size)
            world.Alltoallv(send, receive)

    meetings = parallel.meetings_held()  # each costs about as much as a sum
    with patch.object(parallel, "world", return_value=Tally(world)):
        task()
    return counts + Counter(sums=parallel.meetings_held() - meetings)


def measure(splines):
    """One row, on the ranks that this process belongs to."""
    import three_dimensions as cases
    from clock import peak_megabytes, timed

    import tdsez_fem as tz
    from tdsez_fem.runtime import parallel

    options = cases.PAPER if splines else {}
    overhead = cases.warm_up(**options).seconds
    solve, states = timed(lambda: tz.eigenstates(cases.atom(**options), 1))
    total, steps = timed(lambda: cases.step(states, cases.RISING, 100, out="results/scaling"))
    row = {"overhead": overhead, "solve": solve, "step": steps.seconds, "total": solve + total}
    row |= {"z": steps.run.position[-1, 2], "MB": max(parallel.collect(peak_megabytes()))}

    few = exchanges(lambda: cases.step(states, cases.RISING, 5))
    many = exchanges(lambda: cases.step(states, cases.RISING, 15))
    row |= {name: count / 10 for name, count in (many - few).items()}
    tz.echo(json.dumps(row | {"planes": math.ceil(states[0].space.shape[0] / 2) - (not splines)}))


def launch(ranks, threads, arguments):
    launcher = shlex.split(arguments.launcher.format(ranks))
    command = [*launcher, sys.executable, __file__, "--row", *["--splines"] * arguments.splines]
    variables = os.environ | {"OMP_NUM_THREADS": str(threads)}
    done = subprocess.run(command, env=variables, check=True, stdout=subprocess.PIPE, text=True)
    return json.loads(done.stdout.splitlines()[-1])


def model(ranks, row, core_seconds):
    """The busiest rank's planes, beside a step on a tiny mesh, which no rank is spared. Then a
    message to each rank in each transpose, and trees of sums."""
    share = math.ceil(row["planes"] / ranks) / row["planes"]
    work = row["overhead"] + (core_seconds - row["overhead"]) * share
    messages = row["transposes"] * (ranks - 1) + row["sums"] * 2 * math.log2(ranks)
    return work, row["bytes"] / min(ranks, row["planes"]) / BANDWIDTH + messages * LATENCY


def main():
    beside_python = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("ranks", nargs="*", type=int, default=[1, 2])
    parser.add_argument("--threads", nargs="+", type=int, default=[1], help="for each rank")
    parser.add_argument("--splines", action="store_true", help="the paper's 97³ cubic B-splines")
    parser.add_argument("--launcher", default=shlex.quote(beside_python) + " -n {}")
    parser.add_argument("--row", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.row:
        return measure(arguments.splines)

    print("ranks threads  solve (s)  step (s)  total (s)  speed-up  efficiency  MB a rank")
    rows = []
    for ranks, threads in ((r, t) for t in arguments.threads for r in arguments.ranks):
        if threads > 1 and ranks * threads > max(*arguments.ranks, threads):
            continue
        rows.append(row := launch(ranks, threads, arguments) | {"cores": ranks * threads})
        assert math.isclose(row["z"], rows[0]["z"], rel_tol=1e-7)
        gain = rows[0]["step"] / row["step"]
        print(
            f"{ranks:5} {threads:7} {row['solve']:10.2f} {row['step']:9.4f} {row['total']:10.2f} "
            f"{gain:9.2f} {gain * rows[0]['cores'] / row['cores']:11.0%} {row['MB']:10.0f}",
            flush=True,
        )
    if shared := next((row for row in rows if "transposes" in row), None):
        print(
            "\nA step has {transposes:.0f} transposes of {0:.0f} MB in all, and {sums:.0f} sums. "
            "A model, not a measurement:".format(shared["bytes"] / 1e6, **shared)
        )
        print("ranks  work (ms)  exchange (ms)  speed-up over one core")
        core_seconds = rows[0]["step"] * rows[0]["cores"]
        for ranks in 16, 32, 48, 64, 128, 256:
            work, exchange = model(ranks, shared, core_seconds)
            gain = core_seconds / (work + exchange)
            print(f"{ranks:5} {work * 1e3:10.1f} {exchange * 1e3:14.1f} {gain:9.1f}")


if __name__ == "__main__":
    main()
