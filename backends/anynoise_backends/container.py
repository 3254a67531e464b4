"""What Linux's control groups allow this process, which in a container is less than the machine has."""

import functools
import math
from collections.abc import Iterator
from pathlib import Path

_MOUNT = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


@functools.cache
def cpu_quota() -> int | None:
    """In cores, rounded up."""
    quotas = []
    for group in _groups("cpu"):
        numbers = _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(numbers) == 2:
            quotas.append(math.ceil(numbers[0] / numbers[1]))
    return min(quotas, default=None)


@functools.cache
def memory_limit() -> int | None:
    """In bytes."""
    files = [group / name for group in _groups("memory") for name in ("memory.max", "memory.limit_in_bytes")]
    return min((limit for file in files for limit in _numbers(file)), default=None)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those above it, in either version of control groups.

    A container often has its own group mounted as the root, so some of them may not exist.
    """
    for line in _text(_MEMBERSHIP).splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (_MOUNT / (controller if controllers else "") / folder for folder in (own, *own.parents))


def _numbers(*files: Path) -> list[int]:
    """Empty where there is no limit, which is written as "max" or -1."""
    words = " ".join(map(_text, files)).split()
    return list(map(int, words)) if all(word.isdecimal() and int(word) for word in words) else []


def _text(file: Path) -> str:
    try:
        return file.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""
