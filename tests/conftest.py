import gc
import os
import socket
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

DATA = Path(os.environ.get("BIGMACS_TEST_DATA", Path(__file__).parents[2] / "shared" / "data")).resolve()
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(scope="session")
def data():
    """The folder of real data, whose `mirror` then stands in for the downloads."""
    if not DATA.is_dir():
        pytest.skip(f"the real data are not in {DATA}; BIGMACS_TEST_DATA names their folder")
    os.environ["BIGMACS_DATA"] = str(DATA / "mirror")
    return DATA


@pytest.fixture
def places(tmp_path, monkeypatch):
    """Where a rescue may go: a disk for results, and the working, home and temporary folders."""
    disk, working, home, temporary = folders = [tmp_path / name for name in ("disk", "working", "home", "temporary")]
    for folder in folders:
        folder.mkdir()
    monkeypatch.chdir(working)
    monkeypatch.setattr(Path, "home", lambda: home)
    monkeypatch.setattr("tempfile.tempdir", str(temporary))
    return disk, working, home, temporary


@pytest.fixture
def shared_umask():
    """The umask of a group that shares its files."""
    before = os.umask(0o002)
    yield
    os.umask(before)


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    resolve = socket.getaddrinfo

    def guarded(host, *args, **kwargs):
        if host not in (None, "127.0.0.1", "localhost"):
            raise OSError(f"tests reach nothing but 127.0.0.1, not {host}")
        return resolve(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)


def pytest_collection_finish():
    """Spare the garbage collector the imported libraries, which it would search again and again."""
    gc.freeze()


def pytest_sessionfinish(session):
    """Under CI a skipped test is a failure, so the real data cannot go missing unnoticed."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("BIGMACS_NO_SKIPS") and reporter and reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
