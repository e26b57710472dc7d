"""Chunks in this process, on several devices, and on a real Dask cluster."""

import itertools
import os
import pickle
import socket
import subprocess
import sys
import time

import jax.numpy as jnp
import numpy as np
import pytest
from dask_cluster import running_cluster

import jaxdelay
from jaxdelay._errors import InputError
from jaxdelay._execution import cluster
from jaxdelay._execution.chunks import run_chunks
from jaxdelay._execution.store import ChunkStore
from jaxdelay._execution.version import code_version


def numbered(numbers):
    return ((f"../{number}", number) for number in numbers)


def test_chunks_are_read_lazily_and_reported():
    source, reported = itertools.count(), []
    results = run_chunks(lambda x: x * x, numbered(source), progress=reported.append)
    assert list(itertools.islice(results, 3)) == [("../0", 0), ("../1", 1), ("../2", 4)]
    assert reported == ["../0", "../1", "../2"]
    assert next(source) == 3


def test_only_missing_and_damaged_chunks_are_computed_again(tmp_path):
    computed = []

    def work(number):
        computed.append(number)
        return {"x": np.array([[number / 7, np.nan, np.inf]], np.float32), "rows": [("é", None)]}

    def run(count):
        store = ChunkStore(tmp_path / "run", {"seed": 1, "range": (1, 2)})
        return dict(run_chunks(work, numbered(range(count)), store=store))

    run(1)
    next((tmp_path / "run").glob("chunk-*")).write_text('{"name": "../0", "res')
    fresh, resumed = run(3), run(4)
    assert computed == [0, 0, 1, 2, 3]
    np.testing.assert_equal(resumed["../2"], fresh["../2"])
    np.testing.assert_array_equal(resumed["../2"]["x"], work(2)["x"], strict=True)


def test_store_refuses_other_settings_and_formats(tmp_path):
    store = ChunkStore(tmp_path, {"seed": 1, "step": 2})
    store.save("a", 1)
    with pytest.raises(InputError, match="different seed;"):
        ChunkStore(tmp_path, {"seed": 2, "step": 2})
    (tmp_path / "run.json").write_text('{"format": 2, "fingerprint": {"seed": 1, "step": 2}}')
    with pytest.raises(InputError, match="another jaxdelay"):
        ChunkStore(tmp_path, {"seed": 1, "step": 2})
    (tmp_path / "notes.txt").touch()
    store.remove()
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


ON_THREE_DEVICES = """
import jax, numpy as np
from jaxdelay._execution.devices import map_on_devices

traces = []

def work(item, scale, label):
    traces.append(label)
    total = jax.lax.fori_loop(0, item["count"], lambda i, total: total + i * scale, 0.0)
    return total, jax.random.key_data(item["key"]), jax.lax.axis_index("batch")

for sequential in (False, True):
    for count, scale in [(7, 2), (9, 3), (8, 4)]:
        items = {"count": np.arange(count), "key": jax.random.split(jax.random.key(0), count)}
        total, keys, device = map_on_devices(
            work, items, np.float32(scale), "static", sequential=sequential
        )
        assert total.tolist() == [scale * sum(range(n)) for n in range(count)]
        assert (keys == jax.random.key_data(items["key"])).all()
        assert device.tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2][:count]
assert len(traces) == 2, traces
"""


def test_a_ragged_batch_is_spread_over_all_devices_and_compiled_once():
    environment = {**os.environ, "JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", ON_THREE_DEVICES], env=environment, check=True)


def test_cluster_survives_a_killed_worker_and_reports_a_lost_scheduler(tmp_path):
    distributed = pytest.importorskip("distributed")
    taken = []

    def work(number):
        time.sleep(0.05)
        if number < 0:
            raise InputError("negative")
        return {"third": number / 3, "process": os.getpid()}

    def chunks():
        for number in range(30):
            taken.append(number)
            yield str(number), jnp.asarray(number + 1e-12)

    with running_cluster(tmp_path) as dask:
        results, processes = {}, set()
        for name, result in run_chunks(work, chunks(), client=dask.address):
            results[name] = result["third"]
            processes.add(result["process"])
            assert len(taken) - len(results) <= 4
            if len(results) >= 10 and len(processes) == 2:
                dask.workers[0].kill()
        assert len(processes) == 2 and dask.workers[0].poll() is not None
        assert results == {name: result["third"] for name, result in run_chunks(work, chunks())}

        with distributed.Client(dask.address, timeout=2, set_as_default=False) as client:
            with pytest.raises(InputError, match="negative"):
                list(run_chunks(work, numbered([-1]), client=client))
            running = run_chunks(work, numbered(range(100)), client=client)
            next(running)
            dask.scheduler.kill()
            with pytest.raises(InputError, match="scheduler was lost"):
                list(running)


@pytest.mark.parametrize("listening", [False, True])
def test_a_scheduler_that_does_not_answer_is_an_input_error(listening, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match="no Dask scheduler answered"):
            list(run_chunks(abs, numbered([1]), client=address))


@pytest.mark.parametrize("address", ["", "nonsense://", 8786, "absent.json"])
def test_a_malformed_address_is_an_input_error(address):
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="address"):
        list(run_chunks(abs, numbered([1]), client=address))


def test_a_worker_with_other_code_refuses_the_work():
    task = pickle.dumps((abs, -1))
    assert cluster._compute(task, True, code_version()) == 1
    with pytest.raises(InputError, match="install the same code"):
        cluster._compute(task, True, f"{jaxdelay.__version__}+0123456789ab")


FORKING = """
import multiprocessing, jax.numpy as jnp, numpy as np
from jaxdelay._execution.devices import map_on_devices

def in_a_fork():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        try:
            print(pool.apply_async(map_on_devices, (abs, np.array([-1]))).get(timeout=60))
        except ValueError as error:
            print(error)

in_a_fork()
jnp.ones(2)
in_a_fork()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
def test_a_fork_works_before_jax_starts_and_is_refused_afterwards():
    done = subprocess.run([sys.executable, "-c", FORKING], capture_output=True, text=True)
    before, after = done.stdout.splitlines()
    assert before == "[1]" and "spawn" in after
