"""The SLURM that .ci/with-slurm starts, and what a cluster of ours must keep from other users."""

import http.client
import json
import os
import socket
import ssl
import subprocess
import time
from pathlib import Path

import distributed
import psutil
import pytest

SLURM = {"kind": "slurm", "host": "127.0.0.1", "memory": "2GB"}


def use_slurm(monkeypatch, folder):
    """Point SLURM's commands at the tests' own, or skip. Jobs are submitted from `folder`, and their key is in it."""
    if not (conf := os.environ.get("BIGMACS_TEST_SLURM_CONF")):
        pytest.skip("the tests' own SLURM is not running; .ci/with-slurm starts it around a command")
    for name in [name for name in os.environ if name.startswith(("SLURM_", "SBATCH_", "SQUEUE_", "SCANCEL_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("SLURM_CONF", conf)
    monkeypatch.chdir(folder)
    configure(monkeypatch, **{"shared-temp-directory": str(folder)})


def configure(monkeypatch, **choices):
    """Set keys of `jobqueue.slurm` in Dask's configuration."""
    import dask.config
    import dask_jobqueue  # noqa: F401  (it brings the defaults)

    section = dask.config.get("jobqueue.slurm")
    for key, value in choices.items():
        monkeypatch.setitem(section, dask.config.canonical_name(key, section), value)


def jobs(fields="%T"):
    """What `squeue` says of each job that was submitted from this folder, oldest first."""
    command = ["squeue", "--noheader", "--states=all", "--sort=i", f"--format=%Z|{fields}"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    return [line.partition("|")[2] for line in lines if line.startswith(f"{Path.cwd()}|")]


def assert_tidy():
    assert not {"PENDING", "RUNNING"} & set(jobs())
    assert not list(Path.cwd().glob(".sagpr-*"))


def until(condition):
    for _ in range(1200):
        if found := condition():
            return found
        time.sleep(0.1)
    pytest.fail("it never happened")


def listening(pids):
    sockets = (each for pid in pids for each in psutil.Process(pid).net_connections())
    return {tuple(each.laddr) for each in sockets if each.status == psutil.CONN_LISTEN}


def assert_hardy(client):
    """Every process of the cluster outlives a lost connection, and needs no file locks."""

    def state():
        import dask.config

        return ssl.SSLContext.sslsocket_class.__name__, dask.config.get("distributed.worker.use-file-locking")

    assert {state(), *client.run(state).values(), *client.run(state, nanny=True).values()} == {
        ("IsolatedSocket", False)
    }


def _greets(port, security):
    """Dask speaks first, to any connection that it has let in."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if security is not None:
        context = security.get_connection_args("client")["ssl_context"]
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    try:
        with context.wrap_socket(socket.create_connection(("127.0.0.1", port), timeout=60)) as connection:
            return bool(connection.recv(1))
    except (ssl.SSLError, ConnectionError):
        return False


def assert_private(client, before):
    """Each port that the cluster has opened since `before` either demands its key or serves no page."""
    workers = client.scheduler_info(n_workers=-1)["workers"]
    addresses = [client.scheduler.address, *workers, *(each["nanny"] for each in workers.values())]
    assert all(each.startswith("tls://127.0.0.1:") for each in addresses)
    guarded, stranger = {int(each.rpartition(":")[2]) for each in addresses}, distributed.Security.temporary()
    for port in guarded:
        assert [_greets(port, key) for key in (client.security, stranger, None)] == [True, False, False]
    opened = listening({os.getpid(), *client.run(os.getpid).values(), *client.run(os.getppid).values()}) - before
    assert {host for host, _ in opened} == {"127.0.0.1"}
    for port in {port for _, port in opened} - guarded:
        web = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
        web.request("GET", "/sitemap.json")
        assert json.load(web.getresponse()) == {"paths": ["/sitemap.json"]}
        web.close()
