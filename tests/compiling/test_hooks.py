"""The package outlives JAX's private parts, and heeds its settings."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
from lenses import fitted_double

from jaxdelay._compiling import hooks, persistent
from jaxdelay._compiling.cache import ProgramCache

WITHOUT_HOOKS = """
import os, sys
import jax, jaxdelay
from unittest import mock

with mock.patch("importlib.import_module", side_effect=ImportError):
    from jaxdelay._compiling import hooks
from lenses import fitted_double

assert all(value is None for name, value in vars(hooks).items() if name in sys.argv[2:])
jaxdelay.enable_cache(sys.argv[1])
print(fitted_double()[1].delays[0].delay, flush=True)
if not os.fork():
    try:
        jaxdelay.estimate(fitted_double()[0])
    except jaxdelay.InputError as error:
        print(error, flush=True)
    os._exit(0)
os.wait()
"""


def test_a_fit_gives_the_same_delay_with_every_hook_missing(tmp_path):
    names = re.findall(r"(?m)^(\w+) = _optional", Path(hooks.__file__).read_text())
    assert names and all(getattr(hooks, name) for name in names), "this JAX has lost a hook"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "JAX_ENABLE_X64": "1"}
    command = [sys.executable, "-c", WITHOUT_HOOKS, tmp_path, *names]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    delay, refusal = done.stdout.splitlines()
    assert abs(float(delay) - fitted_double()[1].delays[0].delay) < 1e-4
    assert "forked after JAX had started" in refusal


def test_the_loops_have_an_off_switch(monkeypatch):
    monkeypatch.setenv("JAXDELAY_PLAIN_LOOPS", "1")
    assert runpy.run_path(hooks.__file__)["set_xla_metadata"] is None


def draw(seed):
    return jax.random.normal(jax.random.key(seed), (3,))


def test_a_program_in_memory_is_not_reused_under_other_settings(monkeypatch, tmp_path):
    monkeypatch.setattr(persistent, "active_cache", lambda: ProgramCache(tmp_path, 10**6))
    call, seed = persistent.persistent_jit(draw), np.int32(0)
    found = []
    for partitionable in (True, False):
        with jax.threefry_partitionable(partitionable):
            found.append(call(seed))
            np.testing.assert_allclose(found[-1], draw(seed))
    assert not np.allclose(*found)
