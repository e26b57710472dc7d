"""Compiled programs on disk: reused by later processes, healed when damaged, and bounded."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

import jaxdelay
from jaxdelay._compiling.folder import CacheFolder
from jaxdelay._compiling.key import program_key
from jaxdelay._compiling.source import digest_of
from jaxdelay._inference.scan import scan_costs

USES_THE_CACHE = """
import json, sys, jax, numpy as np, jaxdelay
from concurrent.futures import ThreadPoolExecutor
from jaxdelay._compiling.persistent import persistent_jit
from jaxdelay._data.curves import LightCurve

assert jax.config.jax_compilation_cache_dir is None
jaxdelay.enable_cache(sys.argv[1])
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event.split("/")[-1]))

def factor(curve, scale):
    events.append("traced")
    root = jax.numpy.linalg.cholesky(jax.numpy.diag(curve.value)).diagonal()
    return LightCurve(curve.time, scale * root, "static", None)

factor.__module__, jaxdelay.factor = "jaxdelay", factor
call, own = persistent_jit(factor), persistent_jit(lambda x: x + 1)
curve = LightCurve(np.zeros(2), np.array([4.0, 9.0]), None, None)
with ThreadPoolExecutor(4) as threads:
    for result in threads.map(call, [curve] * 8, [2] * 8):
        assert (result.value.tolist(), result.error) == ([4, 6], "static")
assert call(curve, 3).value.tolist() == [6, 9]
assert own(np.ones(1)).tolist() == [2]
print(json.dumps([events.count("traced"), events.count("cache_hits")]))
"""

WITHIN_A_JIT = """
import sys, jax, numpy as np, jaxdelay
from jaxdelay._inference.compiled.in_turn import in_turn

jaxdelay.enable_cache(sys.argv[1])

def total(row):
    print("traced")
    return (row.sum(),)

total.__module__, jaxdelay.total = "jaxdelay", total
program = jax.vmap(lambda row: in_turn(total, [jax.ShapeDtypeStruct((), row.dtype)], 2, row))
assert jax.jit(program)(np.arange(6.0).reshape(3, 2))[0].tolist() == [1, 5, 9]
"""


def test_later_processes_neither_trace_nor_compile_and_damage_heals(tmp_path):
    unset = ("JAX_COMPILATION_CACHE_DIR", "JAX_PERSISTENT_CACHE", "TF_CPP")
    environment = {k: v for k, v in os.environ.items() if not k.startswith(unset)}

    def traces_and_hits():
        command = [sys.executable, "-c", USES_THE_CACHE, tmp_path]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        return json.loads(done.stdout)

    assert traces_and_hits() == [2, 0]
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:100])
    assert traces_and_hits() == [2, 0]
    # JAX finds the nameless lambda by its text, and the empty program that watches its settings.
    assert traces_and_hits() == [0, 2]


def test_a_later_process_does_not_trace_a_function_within_a_users_jit(tmp_path):
    def traces():
        command = [sys.executable, "-c", WITHIN_A_JIT, tmp_path]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.count("traced")

    assert [traces(), traces()] == [1, 0]
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:100])
    assert traces() == 1


def test_the_least_recently_used_entries_go_and_other_files_stay(tmp_path):
    (tmp_path / "notes.txt").write_bytes(bytes(5000))
    folder = CacheFolder(tmp_path, 3500)
    for age, key in enumerate("abc"):
        folder.put(key, key.encode() * 1000)
        os.utime(next(tmp_path.glob(f"{key}-*")), (age, age))
    assert folder.get("a") == b"a" * 1000
    folder.put("d", bytes(1000))
    assert [key for key in "abcd" if folder.get(key)] == ["a", "c", "d"]
    assert (tmp_path / "notes.txt").exists()


def test_writers_at_once_never_show_a_mixed_entry(tmp_path):
    def write_and_read(number):
        folder = CacheFolder(tmp_path, 250_000)
        folder.put(str(number % 4), bytes([number]) * 100_000)
        return folder.get(str(number % 4))

    with ThreadPoolExecutor(8) as threads:
        values = list(filter(None, threads.map(write_and_read, range(200))))
    assert values and all(value == value[:1] * 100_000 for value in values)
    assert len(list(tmp_path.iterdir())) <= 2


def test_a_deleted_folder_is_only_a_miss_and_an_impossible_one_is_refused(tmp_path):
    folder = CacheFolder(tmp_path / "gone", 100)
    folder.put("a", b"a")
    assert folder.get("a") is None
    (tmp_path / "file").touch()
    with pytest.raises(jaxdelay.InputError, match="cannot make the cache folder"):
        jaxdelay.enable_cache(tmp_path / "file" / "cache")


class Mine(jaxdelay.DCF):
    pass


def test_a_key_changes_with_whatever_changes_the_program():
    described = (jaxdelay.DCF(), jaxdelay.LNDCF(), jaxdelay.DCF(2), jaxdelay.DCF(2.0), np.sum)
    keys = [program_key(scan_costs, each) for each in described]
    with jax.enable_x64(False):
        keys.append(program_key(scan_costs, jaxdelay.DCF()))
    assert None not in keys and len(set(keys)) == len(keys)
    assert program_key(scan_costs, jaxdelay.DCF()) == keys[0]
    for unnamed in (Mine(), lambda: None, jax.vmap(scan_costs), jax.jit(Mine.cost)):
        assert program_key(scan_costs, unnamed) is None


def test_the_source_digest_follows_the_code_and_not_its_place(tmp_path):
    (tmp_path / "a/inner").mkdir(parents=True)
    (tmp_path / "a/inner/module.py").write_bytes(b"x = 1\n")
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    (tmp_path / "b/inner/module.py").write_bytes(b"x = 1\r\n")
    assert digest_of(tmp_path / "a") == digest_of(tmp_path / "b")
    (tmp_path / "b/inner/module.py").write_bytes(b"x = 2\n")
    assert digest_of(tmp_path / "a") != digest_of(tmp_path / "b")
