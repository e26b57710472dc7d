"""JAX's threads do not survive a fork, so a forked process would wait for them for ever."""

import os

from jaxdelay._compiling import hooks
from jaxdelay._errors import InputError

_started_before_fork = False
_forked = False
_used = False


def check_not_forked() -> None:
    global _used
    _used = True
    if _forked:
        raise InputError(
            "this process was forked after JAX had started, so it would hang; start it with "
            'multiprocessing.get_context("spawn"), or use run_survey, which uses every core'
        )


def _before_fork() -> None:
    global _started_before_fork
    _started_before_fork = (hooks.backends_are_initialized or (lambda: _used))()


def _in_child() -> None:
    global _forked
    _forked = _started_before_fork


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)
