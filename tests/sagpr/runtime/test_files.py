import errno
import os
import stat

import pytest
import torch
from faults import fill_disk, hold_open

from sagpr.runtime.checkpoint import Checkpoint
from sagpr.runtime.files import replacing
from sagpr.runtime.rescue import rescue


def put(path, content):
    with replacing(path) as file:
        file.write(content)


def test_a_file_waits_for_another_program_to_let_go_but_not_for_ever(tmp_path, monkeypatch):
    refusals = hold_open(monkeypatch, "replace", times=3)
    put(tmp_path / "a", b"first")
    assert len(refusals) == 3
    hold_open(monkeypatch, "replace", times=100)
    with pytest.raises(PermissionError, match="Close any program"):
        put(tmp_path / "a", b"second")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"a": b"first"}


def test_a_disk_need_not_have_fsync(tmp_path, monkeypatch):
    def unsupported(_):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "fsync", unsupported)
    put(tmp_path / "a", b"whole")
    assert (tmp_path / "a").read_bytes() == b"whole"


def test_a_full_disk_neither_stops_a_run_nor_harms_its_checkpoint(tmp_path, monkeypatch):
    checkpoint = Checkpoint(tmp_path / "run.npz")
    checkpoint.save({}, {"a": torch.ones(2)}, {"round": 1})
    fill_disk(monkeypatch, tmp_path)
    with pytest.warns(RuntimeWarning, match="No space left.*goes on"):
        checkpoint.save({}, {"a": torch.zeros(2)}, {"round": 2})
    assert checkpoint.load({})[1] == {"round": 1}
    assert os.listdir(tmp_path) == ["run.npz"]


@pytest.mark.usefixtures("shared_umask")
def test_a_rescue_takes_the_first_place_with_room_and_is_private_only_among_strangers(places, monkeypatch):
    for place in places:
        kept = rescue(places[0] / "out", lambda folder: put(folder / "a", b"kept"))
        assert (kept.parent, (kept / "a").read_bytes()) == (place, b"kept")
        assert stat.S_IMODE(kept.stat().st_mode) == (0o700 if place == places[-1] else 0o775)
        fill_disk(monkeypatch, place)
    assert rescue(places[0] / "out", lambda folder: put(folder / "a", b"kept")) is None
    assert [len(list(place.iterdir())) for place in places] == [1, 1, 1, 1]
