"""The cores and the memory that this process may use, within a container's limits."""

import ctypes
import functools
import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

_GROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
_MEMORY = Path("/proc/meminfo")


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control groups and their parents, in cgroups 1 and 2."""
    mounts = {"": "/", controller: "/"}  # version 2 names no controller
    for line in _words(_MEMBERSHIP):
        _, _, rest = line.partition(":")
        names, _, path = rest.partition(":")
        if path and (not names or controller in names.split(",")):
            mounts[names] = path
    for mount, path in mounts.items():
        # Inside a container the mount is often the group itself, and the path does not exist.
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            yield _GROUPS / mount / folder


def _limit(words: list[str]) -> float:
    """Return the limit in a file's first word, which is infinite for "max", -1 or no word."""
    return int(words[0]) if words and words[0].isdecimal() else math.inf


@functools.cache
def _core_quota() -> float:
    """Return the cores' worth of time that the control groups allow, rounded up."""
    least = math.inf
    for folder in _folders("cpu"):
        words = _words(folder / "cpu.max")
        words = words or _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        quota = _limit(words)
        if len(words) == 2 and quota < math.inf:
            period = _limit(words[1:])
            least = min(least, math.ceil(quota / period))
    return least


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(int(min(cores or 1, _core_quota())), 1)


class _WindowsMemory(ctypes.Structure):
    """MEMORYSTATUSEX. Its sizes are in bytes."""

    _fields_ = (
        ("length", ctypes.c_uint32),
        ("load", ctypes.c_uint32),
        ("physical", ctypes.c_uint64),
        ("free_physical", ctypes.c_uint64),
        ("with_page_file", ctypes.c_uint64),
        ("free_with_page_file", ctypes.c_uint64),
        ("addresses", ctypes.c_uint64),
        ("free_addresses", ctypes.c_uint64),
        ("reserved", ctypes.c_uint64),
    )


def _windows_memory() -> _WindowsMemory | None:
    status = _WindowsMemory(length=ctypes.sizeof(_WindowsMemory))
    if sys.platform == "win32":
        return status if ctypes.windll.kernel32.GlobalMemoryStatusEx(ctypes.byref(status)) else None
    return None


def usable_memory() -> float:
    """Return the bytes that this process may use in all, or infinity if that is not known."""
    limits = [
        _limit(_words(folder / name))
        for folder in _folders("memory")
        for name in ("memory.max", "memory.limit_in_bytes")
    ]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    if windows := _windows_memory():
        limits.append(windows.physical)
    return min(limits)


def _kilobytes(text: str, *names: str) -> int:
    return sum(int(size) for name in names for size in re.findall(rf"{name}:\s*(\d+)", text))


def free_memory() -> float:
    """Return the free bytes, swap included, or all the memory if the system does not say."""
    if windows := _windows_memory():
        return min(windows.free_with_page_file, windows.free_addresses)
    try:
        machine = _MEMORY.read_text()
        process = Path("/proc/self/status").read_text()
    except OSError:
        return usable_memory()
    free = 1024 * _kilobytes(machine, "MemAvailable", "SwapFree") or usable_memory()
    return min(free, address_limit() - 1024 * _kilobytes(process, "VmSize"))


def address_limit() -> float:
    """Return the bytes of address space that `ulimit -v` allows on Linux, or else infinity."""
    if sys.platform != "linux":
        return math.inf
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    return math.inf if limit == resource.RLIM_INFINITY else limit
