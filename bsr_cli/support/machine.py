"""Find the cores and the memory that this process may use, within its container, job or shell."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# The files of version 2 of Linux's control groups, and those of version 1.
_QUOTAS = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))
_LIMITS_AND_USES = (("memory.max", "anon"), ("memory.limit_in_bytes", "total_rss"))
# What SLURM, PBS, Torque, Grid Engine and LSF grant a job. They do not always enforce it.
_GRANTED_CORES = ("SLURM_CPUS_PER_TASK", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")


def cores() -> int:
    """Return the number of cores that the machine, the container and the batch job allow."""
    return min(filter(None, [_visible_cores(), *map(_number_in, _GRANTED_CORES)]))


def threads(library: str = "NUMBA") -> int:
    """Return the threads that a library may use: by its own variable, OMP_NUM_THREADS or cores."""
    shared = min(filter(None, [cores(), _number_in("OMP_NUM_THREADS")]))
    return _number_in(f"{library}_NUM_THREADS") or shared


def thread_variables(most: int) -> dict[str, str]:
    """Return the environment that holds the libraries of a new process to this many threads."""
    libraries = ("NUMBA", "OMP", "OPENBLAS", "MKL")
    return {f"{name}_NUM_THREADS": str(min(threads(name), most)) for name in libraries}


def _number_in(variable: str) -> int | None:
    given = os.environ.get(variable, "").partition(",")[0].strip()  # OpenMP allows a list
    return int(given) or None if given.isdecimal() else None


@cache
def _visible_cores() -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    counts = [len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1]
    for group in _groups("cpu"):
        for files in _QUOTAS:
            with suppress(OSError, ValueError):  # no limit is "max", or −1
                quota, period = (int(n) for f in files for n in (group / f).read_text().split())
                if quota > 0:
                    counts.append(math.ceil(quota / period))
    return min(counts)


def available_bytes() -> float:
    """Return the memory that this process may still take."""
    import psutil  # slow to import

    limits, process = [psutil.virtual_memory().available], psutil.Process()
    own = process.memory_info()
    for group in _groups("memory"):
        for limit, use in _LIMITS_AND_USES:
            with suppress(OSError, ValueError):
                limits.append(int((group / limit).read_text()) - max(own.rss, _used(group, use)))
    a_core = _number_in("SLURM_MEM_PER_CPU") or 0
    on_node = _number_in("SLURM_CPUS_ON_NODE") or cores()
    if granted := _number_in("SLURM_MEM_PER_NODE") or a_core * on_node:  # in MiB
        limits.append(granted * 2**20 - own.rss)
    with suppress(AttributeError):
        if (address_space := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
            limits.append(address_space - own.vms)
    return float(max(0, min(limits)))


def _used(group: Path, key: str) -> int:
    """Return the memory that a group's processes use, without cached files, which give way."""
    with suppress(OSError, ValueError, KeyError):
        return int(dict(map(str.split, (group / "memory.stat").read_text().splitlines()))[key])
    return 0


def _groups(controller: str) -> Iterator[Path]:
    """Yield this process's control group and all around it, each of which may set a limit."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                yield from (_GROUPS / controllers / each for each in (own, *own.parents))
