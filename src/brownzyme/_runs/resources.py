"""How many cores and how much memory this process may use."""

import math
import os
from contextlib import suppress
from pathlib import Path

from brownzyme._errors import ModelError

_UNKNOWN = (OSError, ValueError, AttributeError, ImportError)


def cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(*_UNKNOWN):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text("ascii").split()
        count = min(count, math.ceil(int(quota) / int(period)))
    return count


def memory() -> float:
    limits = [math.inf]
    with suppress(*_UNKNOWN):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    if limits == [math.inf]:
        with suppress(*_UNKNOWN):
            import psutil  # a dependency on Windows, which has no sysconf

            limits.append(psutil.virtual_memory().total)
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(*_UNKNOWN):
            limits.append(int(Path(path).read_text("ascii")))
    with suppress(*_UNKNOWN):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def check_memory(needed: float, what: str, remedy: str) -> None:
    if needed > 0.9 * memory():
        raise ModelError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, and there are {memory() / 1e9:,.1f} GB; "
            + remedy
        )
