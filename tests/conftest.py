import gc
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

# Compiling takes most of the suite's time. So programs are barely optimised, and are shared
# between its workers and subprocesses.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")
_OWN_CACHE = None if "JAX_COMPILATION_CACHE_DIR" in os.environ else tempfile.mkdtemp()
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", _OWN_CACHE or "")
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")
# As the command line does. The suite's workers already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(100_000)
# The README's command installs no bytecode, and dozens of subprocesses would each compile it.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# jaxlib 0.10 prints false errors about the CPU whenever it loads from the cache.
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

# This flag halves the time again, but an XLA that does not know it would abort.
_FLAGS = f"{os.environ.get('XLA_FLAGS', '')} --xla_cpu_use_fusion_emitters=false"
if "PYTEST_XDIST_WORKER" not in os.environ:
    _probe = [sys.executable, "-c", "import jax.numpy; jax.numpy.ones(2) + 1"]
    if not subprocess.run(
        _probe, env=os.environ | {"XLA_FLAGS": _FLAGS}, capture_output=True
    ).returncode:
        os.environ["XLA_FLAGS"] = _FLAGS

import equinox as eqx  # noqa: E402
import jax  # noqa: E402

from jaxdelay import _calls  # noqa: E402
from jaxdelay._compiling.hooks import run_calls_inline  # noqa: E402
from jaxdelay._compiling.persistent import persistent_jit  # noqa: E402

# These run in nearly every fit, which is three times as fast if they are optimised.
_OFTEN_RUN = ("filter_block", "correction", "correction_and_scores")
_OPTIMISED = {"xla_backend_optimization_level": 2, "xla_llvm_disable_expensive_passes": False}


def _jit(function):
    if function.__name__ in _OFTEN_RUN:
        return eqx.filter_jit(function, compiler_options=_OPTIMISED)
    return persistent_jit(function)


_calls.persistent_jit = _jit
jax.config.update("jax_enable_x64", True)
run_calls_inline()
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


def pytest_unconfigure():
    if _OWN_CACHE:
        shutil.rmtree(_OWN_CACHE, ignore_errors=True)


@pytest.fixture
def optimised():
    """For a test that spends longer running its programs than compiling them."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("JAXDELAY_DATA")
    if not folder:
        pytest.skip("set JAXDELAY_DATA to the folder of public light curves")
    return Path(folder).resolve()


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Runs the command line in this process and in `tmp_path`: (status, output, errors)."""
    from jaxdelay._cli import main

    monkeypatch.setattr(main, "configure_jax", lambda every_core: None)
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["jaxdelay", *map(str, arguments)])
        with pytest.raises(SystemExit) as end:
            main.main()
        return end.value.code, *capsys.readouterr()

    return run
