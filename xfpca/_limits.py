"""How much memory this process may still take, so that too large a job is refused beforehand."""

import contextlib
import os
import sys
from pathlib import Path

from xfpca._errors import XfpcaError

#: Assumed where the system does not tell its memory, as on Windows.
_UNKNOWN_MEMORY = 2**36
#: Where a container finds its limit, with control groups of version 2 and of version 1.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
#: Anything smaller is let through without asking the system, which takes time.
_SMALL = 2**24


def available_memory() -> int:
    """Bytes: the machine's memory, a container's limit, or what ``ulimit -v`` leaves, if less."""
    if sys.platform == "win32":
        return _UNKNOWN_MEMORY
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    limits = [page * os.sysconf("SC_PHYS_PAGES")]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):  # No such file, or it says "max".
            limits.append(int(Path(path).read_text()))
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        with contextlib.suppress(OSError):
            address_space -= page * int(Path("/proc/self/statm").read_text().split()[0])
        limits.append(max(address_space, 0))
    return min(limits)


def check_memory(needed: float, what: str, advice: str) -> None:
    """Refuse work that would take more bytes than there are. `what` begins the message."""
    if needed > _SMALL and needed > (memory := available_memory()):
        raise XfpcaError(
            f"{what} would take {needed / 1e9:,.1f} GB of memory, but this machine has "
            f"{memory / 1e9:,.1f} GB for it. {advice}"
        )
