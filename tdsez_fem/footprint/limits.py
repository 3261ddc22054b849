"""How much memory a job may take: by its nodes, by their control groups, and by `ulimit`."""

import math
import os
import resource
import socket
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from .. import parallel

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_LEAST_IDLE = 500e6  # bytes of addresses that DOLFINx, PETSc and MPI map and never touch


class Limit(NamedTuple):
    size: float
    """In bytes, over all ranks."""
    source: str
    """What sets it, as the start of a clause that the size ends."""
    virtual: bool = False
    """Whether addresses count that are reserved and never used."""


class _Rank(NamedTuple):
    node: str
    physical: float
    group: str
    """The control group that has the least limit, and that limit."""
    group_limit: float
    addresses: float
    data: float


def limits() -> list[Limit]:
    """The same on all ranks, which must all call this."""
    addresses = _soft_limit(resource.RLIMIT_AS) - _idle_addresses()
    ranks = parallel.collect(_Rank(*_node(), max(addresses, 0), _soft_limit(resource.RLIMIT_DATA)))
    nodes = {rank.node: rank.physical for rank in ranks}
    groups = {(rank.node, rank.group): rank.group_limit for rank in ranks}
    return [
        Limit(sum(nodes.values()), "this machine has" if len(nodes) == 1 else "the nodes have"),
        Limit(sum(groups.values()), "the container or the batch system allows"),
        Limit(len(ranks) * min(r.addresses for r in ranks), "`ulimit -v` leaves", virtual=True),
        Limit(len(ranks) * min(r.data for r in ranks), "`ulimit -d` allows", virtual=True),
    ]


def _soft_limit(kind: int) -> float:
    soft, _ = resource.getrlimit(kind)
    return math.inf if soft == resource.RLIM_INFINITY else soft


@cache
def _idle_addresses() -> float:
    """Those of libraries and of threads' stacks, which `ulimit -v` counts too."""
    with suppress(OSError):
        mapped, resident = map(int, Path("/proc/self/statm").read_text().split()[:2])
        return max((mapped - resident) * resource.getpagesize(), _LEAST_IDLE)
    return _LEAST_IDLE


@cache
def _node() -> tuple[str, float, str, float]:
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    limit, group = min(group_limits(_MEMBERSHIP, _GROUPS), default=(math.inf, ""))
    return socket.gethostname(), physical, group, limit


def group_limits(membership: Path, groups: Path) -> Iterator[tuple[float, str]]:
    """The limit of this process's control group and of each one above it, with its file."""
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"  # version 1, or 2
            for folder in (Path(group), *Path(group).parents):
                path = groups / controllers / folder.relative_to("/") / name
                with suppress(OSError, ValueError):  # it is absent, or says "max"
                    yield int(path.read_text()), str(path)
