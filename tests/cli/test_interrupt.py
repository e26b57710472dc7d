"""Ctrl-C ends a command wherever it lands, and slow fits show their steps."""

import signal
import subprocess
import sys
import threading

import pytest

from jaxdelay._cli import progress

COMMAND = """
import gc, hashlib, signal, sys, time, types
from jaxdelay._cli import main

signal.signal(signal.SIGINT, signal.default_int_handler)

def idle():
    while True:
        time.sleep(0.01)

def wait(*_):
    gc.callbacks.clear()
    print("ready", flush=True)
    idle()

def python():
    wait()

def collector():
    gc.callbacks.append(wait)
    gc.collect()
    idle()

def converted():
    try:
        wait()
    except KeyboardInterrupt:
        raise ImportError from None

def importing():
    sys.meta_path.insert(0, types.SimpleNamespace(find_spec=fragile))
    import extension

def fragile(*_):
    try:
        wait()
    except KeyboardInterrupt:
        print("crashed", file=sys.stderr)

def native():
    print("ready", flush=True)
    hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)

@main.app.command()
def slow(place: str):
    try:
        globals()[place]()
    finally:
        print("tidied")

main.main()
"""


@pytest.mark.parametrize("place", ["python", "collector", "converted", "importing", "native"])
def test_ctrl_c_ends_a_command_without_a_traceback(place):
    command = [sys.executable, "-c", COMMAND, "slow", place]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, **pipes) as process:
        try:
            assert process.stdout.readline() == "ready\n"
            process.send_signal(signal.SIGINT)
            output, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, errors.split()) == (130, ["interrupted"])
    assert place in ("importing", "native") or output == "tidied\n"


def test_only_a_slow_fit_logs_its_steps(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 600)
    with progress.fit_progress() as show:
        show("scanning")
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    with progress.fit_progress("reading") as show:
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer) and not thread.interval:
                thread.join()
        show("[red]A\x1b")
        show("[red]A\x1b")
    assert capsys.readouterr().err == "reading...\n[red]A\\x1b...\n"
