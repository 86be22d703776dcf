"""How many cores this process was given, which on a cluster or in a container is fewer than the machine has."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..arrays import limits

_JOB_VARIABLES = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "NCPUS", "LSB_DJOB_NUMPROC")  # SGE, PBS, LSF


def usable_cores() -> int:
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(filter(None, (visible, _job_cores(), _container_cores(limits.GROUPS, limits.MEMBERSHIP))))


def _job_cores() -> int | None:
    for name in _JOB_VARIABLES:
        with suppress(ValueError):
            if (count := int(os.environ.get(name, ""))) > 0:
                return count
    return None


@cache
def _container_cores(groups: Path, membership: Path) -> int | None:
    """The tightest quota of CPU time on this process's control groups, in whole cores."""
    quotas = (_quota(folder) for folder in limits.group_folders(groups, membership, "cpu"))
    return min((quota for quota in quotas if quota), default=None)


def _quota(folder: Path) -> int | None:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
        with suppress(OSError, ValueError):  # "max" stands for no limit, as does -1
            allowed, period = map(int, b" ".join((folder / name).read_bytes() for name in names).split())
            if allowed > 0 and period > 0:
                return math.ceil(allowed / period)
    return None
