"""What a container or a cluster's job allows this process, by Linux's control groups."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

GROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")
# In versions 2 and 1: the limit, the use, and what the entries for the disk cache begin with.
_MEMORY_FILES = (("memory.max", "memory.current", ""), ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"))


def group_folders(groups: Path, membership: Path, controller: str) -> Iterator[Path]:
    """The process's own groups and those above them. A container sees its own group as the root."""
    try:
        lines = membership.read_text("utf-8", "replace").splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, name = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            group = PurePosixPath(name.lstrip("/"))
            yield from (groups / controllers / level for level in (group, *group.parents))


def _left_in(folder: Path) -> Iterator[int]:
    """The disk cache counts as used, but gives way."""
    for limit, used, prefix in _MEMORY_FILES:
        with suppress(OSError, ValueError):  # "max" stands for no limit
            left = int((folder / limit).read_text()) - int((folder / used).read_text())
            counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
            yield left + sum(int(counts.get(f"{prefix}{state}_file", 0)) for state in ("active", "inactive"))


def free_memory() -> int:
    """In bytes."""
    import psutil

    limits = (left for folder in group_folders(GROUPS, MEMBERSHIP, "memory") for left in _left_in(folder))
    return max(min([psutil.virtual_memory().available, *limits]), 0)
