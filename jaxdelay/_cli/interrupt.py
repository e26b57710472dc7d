"""Ctrl-C that always ends a command, promptly and with no traceback.

A `KeyboardInterrupt` alone is not enough. Python drops one that is raised in a callback of the
garbage collector, which JAX installs; it may crash an extension that is being imported; and it is
not raised at all until a compilation or a compiled call returns.
"""

import _thread
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import CodeType, FrameType
from typing import Any, NoReturn

STATUS = 128 + signal.SIGINT
# How long the command has to remove its temporary files, before it is ended regardless.
_GRACE_SECONDS = 1.0
_RETRY_SECONDS = 0.01
_SHOW_CURSOR = b"\x1b[?25h\n"


@contextmanager
def ending_on_interrupt() -> Iterator[None]:
    """Ctrl-C unwinds the block if it can, and then ends the process with `STATUS`."""
    ignored = signal.getsignal(signal.SIGINT) in (signal.SIG_IGN, None)
    if ignored or threading.current_thread() is not threading.main_thread():
        yield
        return
    interrupted = False

    def unwind(_: int, frame: FrameType | None) -> None:
        nonlocal interrupted
        interrupted = True
        if _is_importing(frame) or raise_again.__code__ in _callers(frame):
            _interrupt_again()
        else:
            raise KeyboardInterrupt

    def raise_again(dropped: Any) -> None:
        if isinstance(dropped.exc_value, KeyboardInterrupt):
            _interrupt_again()
        else:
            old_hook(dropped)

    # The number of a signal is written to this socket at once, whatever Python is waiting for.
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    threading.Thread(target=_watch, args=(reader,), daemon=True).start()
    old_hook, sys.unraisablehook = sys.unraisablehook, raise_again
    old_socket = signal.set_wakeup_fd(writer.fileno())
    old_handler = signal.signal(signal.SIGINT, unwind)
    try:
        yield
    finally:
        if interrupted:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            with suppress(OSError, ValueError):
                sys.stdout.flush()
            _end()
        signal.signal(signal.SIGINT, old_handler)
        signal.set_wakeup_fd(old_socket)
        sys.unraisablehook = old_hook
        writer.close()


def _is_importing(frame: FrameType | None) -> bool:
    return any(code.co_filename.startswith("<frozen importlib") for code in _callers(frame))


def _callers(frame: FrameType | None) -> Iterator[CodeType]:
    while frame is not None:
        yield frame.f_code
        frame = frame.f_back


def _interrupt_again() -> None:
    # Not a `Timer`: starting one takes locks that the interrupted code may hold.
    _thread.start_new_thread(_signal_soon, ())


def _signal_soon() -> None:
    time.sleep(_RETRY_SECONDS)
    os.kill(os.getpid(), signal.SIGINT)


def _watch(reader: socket.socket) -> None:
    with reader:
        while numbers := reader.recv(64):
            if signal.SIGINT in numbers:
                time.sleep(_GRACE_SECONDS)
                _end()


def _end() -> NoReturn:
    """Without Python's shutdown, which would wait for threads that are still compiling."""
    with suppress(OSError):
        os.write(2, (_SHOW_CURSOR if os.isatty(2) else b"") + b"interrupted\n")
    os._exit(STATUS)
