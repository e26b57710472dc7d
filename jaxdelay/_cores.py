"""How many cores this process may use. The command line asks before JAX is imported."""

import os

_limit: int | None = None


def limit_cores(cores: int) -> None:
    """For a process that shares the machine with others like it."""
    global _limit
    _limit = cores


def usable_cores() -> int:
    if _limit:
        return _limit
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
