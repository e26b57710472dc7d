"""Ctrl-C that always ends a command, promptly and with no traceback.

A `KeyboardInterrupt` alone is not enough. Python drops one that is raised in a callback of the
garbage collector, which JAX installs; an import may turn it into another error; and it is not
raised at all until a compilation or a compiled call returns.
"""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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

    def unwind(*_: Any) -> NoReturn:
        nonlocal interrupted
        interrupted = True
        # An extension that is being imported prints the error that stops it through this hook.
        sys.excepthook = lambda *_: None
        raise KeyboardInterrupt

    def raise_again(dropped: Any) -> None:
        if isinstance(dropped.exc_value, KeyboardInterrupt):
            threading.Timer(_RETRY_SECONDS, os.kill, (os.getpid(), signal.SIGINT)).start()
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
            with suppress(OSError, ValueError):
                sys.stdout.flush()
            _end()
        signal.signal(signal.SIGINT, old_handler)
        signal.set_wakeup_fd(old_socket)
        sys.unraisablehook = old_hook
        writer.close()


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
