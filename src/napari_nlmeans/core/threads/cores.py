"""How many cores this process was given, which on a cluster or in a container is fewer than the machine has."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_JOB_VARIABLES = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "NCPUS", "LSB_DJOB_NUMPROC")  # SGE, PBS, LSF
_GROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def usable_cores() -> int:
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(limit for limit in (visible, _job_cores(), _container_cores(_GROUPS, _MEMBERSHIP)) if limit)


def _job_cores() -> int | None:
    for name in _JOB_VARIABLES:
        with suppress(ValueError):
            if (count := int(os.environ.get(name, ""))) > 0:
                return count
    return None


@cache
def _container_cores(groups: Path, membership: Path) -> int | None:
    """The tightest quota of CPU time on this process's control groups, in whole cores."""
    quotas = (_quota(folder) for folder in _group_folders(groups, membership))
    return min((quota for quota in quotas if quota), default=None)


def _group_folders(groups: Path, membership: Path) -> Iterator[Path]:
    """The process's own groups and those above them. A container sees its own group as the root."""
    try:
        lines = membership.read_text("utf-8", "replace").splitlines()
    except OSError:
        return
    for line in lines:
        controllers, _, name = line.partition(":")[2].partition(":")
        if not controllers or "cpu" in controllers.split(","):
            group = PurePosixPath(name.lstrip("/"))
            yield from (groups / controllers / level for level in (group, *group.parents))


def _quota(folder: Path) -> int | None:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
        with suppress(OSError, ValueError):  # "max" stands for no limit, as does -1
            allowed, period = map(int, b" ".join((folder / name).read_bytes() for name in names).split())
            if allowed > 0 and period > 0:
                return math.ceil(allowed / period)
    return None
