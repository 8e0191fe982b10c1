import functools
import hashlib
import http.server
import threading

import pytest

import bigmacs
from bigmacs.data import downloads

PATH, TEXT = f"{downloads.CURRENT}/Defaults/Regional_Stacks/DNEA.txt", b"age mean sigma\n0 3.2 0.1\n10 3.5 0.2\n"


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A server on 127.0.0.1 that stands in for the published repository. Yields its one file."""
    file = tmp_path / "site" / PATH
    file.parent.mkdir(parents=True)
    file.write_bytes(TEXT)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        monkeypatch.setattr(downloads, "BASE_URL", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setattr(downloads, "registry", lambda: {PATH: hashlib.sha256(TEXT).hexdigest()})
        monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("BIGMACS_DATA", raising=False)
        yield file
        server.shutdown()


def test_a_stack_is_fetched_once(served):
    assert bigmacs.Stack.named("dnea").mean.tolist() == [3.2, 3.5]
    served.unlink()
    assert bigmacs.Stack.named("DNEA").sigma.tolist() == [0.1, 0.2]


def test_a_filled_folder_is_used_first_and_checked(served, tmp_path, monkeypatch):
    monkeypatch.setenv("BIGMACS_DATA", str(bigmacs.download(tmp_path / "offline")))
    served.unlink()
    assert (
        downloads.fetch_folder(f"{downloads.CURRENT}/Defaults") == tmp_path / "offline" / downloads.CURRENT / "Defaults"
    )
    (tmp_path / "offline" / PATH).write_bytes(TEXT + b"20 4 0.1\n")
    with pytest.raises(bigmacs.InputError, match="SHA-256"):
        bigmacs.Stack.named("DNEA")


def test_a_changed_or_missing_file_says_how_to_go_on(served):
    served.write_bytes(b"something else")
    with pytest.raises(bigmacs.InputError, match="SHA-256"):
        bigmacs.Stack.named("DNEA")
    served.unlink()
    with pytest.raises(bigmacs.InputError, match=r"(?s)BIGMACS_DATA.*demo_stack"):
        bigmacs.Stack.named("DNEA")


def test_every_pinned_file_matches_the_mirror_and_every_stack_loads(data):
    assert all(downloads.fetch(path).is_relative_to(data) for path in downloads.registry())
    for name in (*downloads.STACK_NAMES, downloads.MATLAB_DEFAULT_STACK):
        assert 2 < bigmacs.Stack.named(name).mean.mean() < 5
