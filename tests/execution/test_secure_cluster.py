"""The manual's two recipes for a cluster, as printed there, but on loopback."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from dask_cluster import running_cluster

from jaxdelay._errors import InputError
from jaxdelay._execution import cluster
from jaxdelay._execution.chunks import run_chunks

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
MANUAL = (Path(__file__).parents[2] / "docs/clusters.md").read_text(encoding="utf-8")


def printed(word):
    (block,) = [block for block in re.findall(r"```\w+\n(.*?)```", MANUAL, re.S) if word in block]
    return block


def settings_with_a_new_key(home):
    home.mkdir()
    environment = os.environ | {"HOME": str(home)}
    subprocess.run(["sh", "-ec", printed("openssl")], env=environment, check=True)
    (home / "tls.yaml").write_text(printed("ca-file").replace("/home/you", str(home)))
    return dask.config.collect([home / "tls.yaml"], env={})


def absolute(client):
    return dict(run_chunks(abs, [("one", -1)], client=client))


def test_a_scheduler_with_tls_admits_only_the_holder_of_its_key(tmp_path, monkeypatch):
    own, other = (settings_with_a_new_key(tmp_path / name) for name in ("own", "other"))
    monkeypatch.setenv("DASK_CONFIG", str(tmp_path / "own/tls.yaml"))

    def configured(settings):
        return dask.config.set({"distributed.comm": dask.config.merge(before, settings)})

    before = dask.config.get("distributed.comm")
    own, other = own["distributed"]["comm"], other["distributed"]["comm"]
    with configured(own), running_cluster(tmp_path, workers=1, protocol="tls") as running:
        plain = running.address.replace("tls://", "tcp://")
        assert absolute(running.address) == absolute(tmp_path / "scheduler.json") == {"one": 1}
        with pytest.raises(InputError, match="require encryption"):
            absolute(plain)
        monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
        with configured({}), pytest.raises(InputError, match="needs a certificate"):
            absolute(running.address)
        with configured({}), pytest.raises(InputError, match="no Dask scheduler answered"):
            absolute(plain)
        # This client trusts the scheduler, so it is the scheduler that refuses.
        other["tls"]["ca-file"] = own["tls"]["ca-file"]
        with configured(other), pytest.raises(InputError, match="use its certificate"):
            absolute(running.address)


STAND_INS = {
    "sbatch": 'cp "$1" job.sh; bash job.sh > job.log 2>&1 & echo "Submitted batch job $!"',
    "scancel": "",
}
IN_PLACE_OF_THE_EXPERIMENT = """
def run_experiment(*_, client):
    import json, pathlib
    from jaxdelay._execution.chunks import run_chunks

    client.wait_for_workers(1, timeout=120)
    ((address, worker),) = client.scheduler_info()["workers"].items()
    def listening(dask_worker):
        return dask_worker.security.require_encryption
    print(json.dumps({
        "addresses": [cluster.scheduler_address, address, worker["nanny"]],
        "required": [
            cluster.security.require_encryption,
            *client.run(listening).values(),
            *client.run(listening, nanny=True).values(),
        ],
        "key modes": [key.stat().st_mode & 0o777 for key in pathlib.Path.home().glob(".dask-*")],
        "result": dict(run_chunks(abs, [("one", -1)], client=client)),
    }))
    client.retire_workers(close_workers=True)
"""


def test_the_slurm_script_protects_scheduler_worker_and_nanny(tmp_path):
    pytest.importorskip("dask_jobqueue")
    for name, text in STAND_INS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    script = printed("SLURMCluster").replace("jobs=16", "jobs=1")
    script = script.replace('"ib0"', '"lo0"' if sys.platform == "darwin" else '"lo"')
    script = script.replace(
        "from jaxdelay.experiments import run_experiment", IN_PLACE_OF_THE_EXPERIMENT
    )
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "HOME": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, stdout=subprocess.PIPE
    )
    assert done.returncode == 0, (tmp_path / "job.log").read_text()
    found = json.loads(done.stdout)
    assert all(re.fullmatch(r"tls://127\.0\.0\.1:(?!8786$)\d+", x) for x in found["addresses"])
    assert found["required"] == [True] * 3
    assert set(found["key modes"]) == {0o600}
    assert found["result"] == {"one": 1}
