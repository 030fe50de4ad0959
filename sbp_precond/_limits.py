"""Size limits, checked before anything large is allocated."""

import os
import resource
from pathlib import Path

MAX_UNKNOWNS = 2**31 - 1
"""Unknowns on one rank."""

MAX_DENSE_AXIS = 16385
"""Points on an axis that needs a dense basis, whose set-up takes O(n³) time."""

_ALWAYS_FITS = 2**24
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _read_number(path: str) -> int | None:
    try:
        return int(Path(path).read_text().split()[0])
    except (OSError, ValueError, IndexError):
        return None


def available_memory() -> int:
    """The least of physical memory, the container's limit, and the address space still free."""
    page = os.sysconf("SC_PAGE_SIZE")
    limits = [page * os.sysconf("SC_PHYS_PAGES"), *map(_read_number, _CGROUP_LIMITS)]
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    if address_space != resource.RLIM_INFINITY:
        limits.append(max(address_space - page * (_read_number("/proc/self/statm") or 0), 0))
    return min(limit for limit in limits if limit is not None)


def require_memory(nbytes: float, what: str) -> None:
    """Refuse a job that cannot fit."""
    if nbytes > _ALWAYS_FITS and nbytes > (available := available_memory()):
        raise ValueError(
            f"{what} needs about {nbytes / 2**30:.3g} GiB, but this process can have only "
            f"{available / 2**30:.3g} GiB of memory; use a coarser grid, raise the memory limit, "
            "or spread the job over MPI ranks with PETSc"
        )
