"""How much memory this process may use."""

import os
import resource
from contextlib import suppress
from pathlib import Path


def on_this_node() -> float:
    """Bytes, within any limit of a container or a batch system."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controller else "memory.max"
            for folder in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):
                    path = Path("/sys/fs/cgroup", controller, folder.relative_to("/"), name)
                    limits.append(int(path.read_text()))
    return min(limits)


def for_this_process() -> float:
    """The same, and within `ulimit -v` and `ulimit -d`."""
    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min([on_this_node(), *(limit for limit in limits if limit != resource.RLIM_INFINITY)])
