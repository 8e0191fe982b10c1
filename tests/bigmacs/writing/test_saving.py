import errno
import json
import os
import shlex
from pathlib import Path

import made_up
import numpy as np
import pytest
from faults import fill_disk, hold_open

import bigmacs
from bigmacs.cli import main
from bigmacs.writing.netcdf import write_netcdf

RESULT = made_up.result(made_up.age_model(d18o=False), built=True)


def files(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def broken(*_):
    raise RuntimeError("no ink")


@pytest.fixture(autouse=True)
def plain_report(monkeypatch):
    """Drawing takes a second, and is tested elsewhere."""
    monkeypatch.setattr("bigmacs.report.write_report", lambda _, folder: (folder / "report.html").write_bytes(b"page"))


def follow(message, out):
    """Run the command that an error suggests."""
    assert main(shlex.split(message.rpartition("run: bigmacs ")[2].splitlines()[0].replace("DIR", str(out)))) == 0


def test_no_lock_is_asked_for(tmp_path):
    """A lock that another holds fails just as one that the disk lacks does."""
    fcntl, path = pytest.importorskip("fcntl"), tmp_path / "results.nc"
    with path.open("wb") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        write_netcdf(RESULT, path)
        np.testing.assert_array_equal(bigmacs.load(path).stack_paths, RESULT.stack_paths)


def test_a_write_that_fails_midway_is_an_error_and_not_a_crash(tmp_path):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, before[1]))
    try:
        with pytest.raises(OSError, match=rf"^\[Errno {errno.EFBIG}\] File too large$"):
            write_netcdf(RESULT, tmp_path / "results.nc")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_after_a_full_disk_the_suggested_command_gives_the_whole_folder(places, monkeypatch):
    whole = files(RESULT.save(places[2] / "whole", scores={"a": 1}))
    fill_disk(monkeypatch, places[0])
    with pytest.raises(OSError, match="No space left") as caught:
        RESULT.save(places[0] / "out", scores={"a": 1})
    assert caught.value.errno == errno.ENOSPC
    assert not os.listdir(places[0])
    follow(str(caught.value), "again")
    assert files(Path("again")) == whole


def test_a_failing_figure_keeps_the_earlier_result_and_the_new_tables(places, monkeypatch):
    earlier = files(made_up.result().save(out := places[0] / "out", report=False))
    monkeypatch.setattr("bigmacs.report.write_report", broken)
    with pytest.raises(OSError, match="RuntimeError: no ink") as caught:
        RESULT.save(out, overwrite=True)
    (kept,) = places[0].glob("out.rescued-*")
    assert str(kept) in str(caught.value)
    assert files(out) == earlier
    assert files(RESULT.save("plain", report=False)).items() - files(kept).items() == {
        ("manifest.txt", Path("plain/manifest.txt").read_bytes())
    }


def test_a_failing_table_leaves_the_result_itself(places, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("bigmacs.writing.files.write_lipd", broken)
        with pytest.raises(OSError, match="no ink") as caught:
            RESULT.save("out", scores={"a": 1})
    follow(str(caught.value), "out")
    assert Path("out/stack.txt").read_bytes() == (RESULT.save("plain", report=False) / "stack.txt").read_bytes()
    assert json.loads(Path("out/scores.json").read_bytes()) == {"a": 1}


def test_with_no_room_anywhere_nothing_is_left_and_the_message_says_so(places, monkeypatch):
    fill_disk(monkeypatch, places[0].parent)
    with pytest.raises(OSError, match="No copy could be kept"):
        RESULT.save("out")
    assert not any(map(os.listdir, places))


def test_a_table_open_in_a_spreadsheet_loses_neither_result(places, monkeypatch):
    earlier = files(made_up.result().save(out := places[0] / "out", report=False))
    hold_open(monkeypatch, "rename", times=100, when=lambda source: source == out)
    with pytest.raises(PermissionError, match=r"(?s)Close any program.*is kept in"):
        RESULT.save(out, overwrite=True)
    assert files(out) == earlier
    assert bigmacs.load(next(places[0].glob("out.rescued-*"))).stack.name == "built"


@pytest.mark.parametrize("fault", ["taken", "figure"])
def test_the_command_keeps_a_stack_and_its_checkpoint(places, monkeypatch, capsys, fault):
    def build_stack(checkpoint, **_):
        checkpoint.touch()
        if fault == "taken":
            made_up.result().save("out", report=False)
        return RESULT

    Path("core.csv").write_bytes(b"depth (cm),benthic d18O\n10,3.2\n50,3.4\n90,4.1\n")
    monkeypatch.setitem(vars(bigmacs), "build_stack", build_stack)
    monkeypatch.setattr("bigmacs.report.write_report", broken)
    assert main(["stack", "core.csv", "--out", "out"]) == 2
    (kept,) = Path.cwd().glob("out.rescued-*")
    assert f'bigmacs report "{kept}"' in capsys.readouterr().err
    assert bigmacs.load(kept).stack.name == "built"
    assert Path("out.checkpoint.npz").exists()
