"""Check that a computation fits in memory before anything is allocated."""

import os
from contextlib import suppress
from pathlib import Path

from specshare_env._basics.errors import TooLargeError

_NEGLIGIBLE = 2**27
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def usable_bytes() -> float:
    """Return the smallest of the machine's, the container's and this process's memory limits."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def check_memory(size: float, what: str, advice: str) -> None:
    """Raise an error if `size`, an estimate in bytes, exceeds three quarters of the memory."""
    if size <= _NEGLIGIBLE:
        return
    usable = usable_bytes()
    if size > 0.75 * usable:
        raise TooLargeError(
            f"{what} would take about {size / 2**30:.3g} GiB of memory, but the total available "
            f"is {usable / 2**30:.3g} GiB. {advice}"
        )
