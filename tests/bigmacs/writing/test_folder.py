import itertools
import stat
from pathlib import Path

import pytest
from faults import hold_open

from bigmacs import InputError
from bigmacs.writing.folder import MANIFEST, atomic_folder, check_output

OLD = {"results.nc": "old", "ages/a.txt": "old", "ages/gone.txt": "old", "figures/a.png": "old"}
NEW = {"results.nc": "new", "ages/a.txt": "new", "stack.txt": "new"}
THEIRS = {"notes.txt": "mine", "ages/mine.txt": "mine"}


def put(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def save(out, files, overwrite=False):
    with atomic_folder(out, overwrite) as folder:
        put(folder, files)


def held(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def test_a_result_is_replaced_only_when_asked(tmp_path):
    save(out := tmp_path / "deep" / "out", OLD)
    with pytest.raises(InputError, match="already holds a result"):
        check_output(out)
    save(out, NEW, overwrite=True)
    assert held(out) == NEW
    assert list(out.parent.iterdir()) == [out]
    assert not (out / "figures").exists()


def test_overwriting_keeps_the_users_files(tmp_path):
    save(out := tmp_path / "out", OLD)
    put(out, THEIRS)
    save(out, NEW, overwrite=True)
    assert held(out) == NEW | THEIRS


@pytest.mark.parametrize("name", ["stack.txt", "ages/a.txt", MANIFEST])
def test_a_clash_with_the_users_files_is_refused_beforehand(tmp_path, name):
    put(tmp_path, {name: "mine"})
    with pytest.raises(InputError, match="did not write"):
        check_output(tmp_path, overwrite=True)


def test_a_clash_that_shows_only_at_the_end_changes_nothing(tmp_path):
    save(out := tmp_path / "out", OLD)
    put(out, THEIRS)
    with pytest.raises(InputError, match=r"mine\.txt"):
        save(out, NEW | {"ages/mine.txt": "new"}, overwrite=True)
    assert held(out) == OLD | THEIRS


def test_a_file_is_no_folder(tmp_path):
    put(tmp_path, {"file": ""})
    with pytest.raises(InputError, match="is a file"):
        check_output(tmp_path / "file" / "out")


def test_nothing_outside_the_folder_is_removed(tmp_path):
    save(out := tmp_path / "out", OLD)
    put(tmp_path, {"beside/a.txt": "mine"})
    (out / "link").symlink_to(tmp_path / "beside")
    with (out / MANIFEST).open("a") as manifest:
        manifest.write(f"../beside/a.txt\nlink/a.txt\n{tmp_path / 'beside' / 'a.txt'}\n")
    save(out, NEW, overwrite=True)
    assert held(tmp_path / "beside") == {"a.txt": "mine"}


def test_the_working_directory_stays_the_same_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(".", OLD)
    save(".", NEW, overwrite=True)
    assert held(Path()) == NEW


def test_a_run_that_finishes_second_does_not_replace_the_first(tmp_path):
    with pytest.raises(InputError, match="already holds"), atomic_folder(tmp_path / "out"):
        save(tmp_path / "out", OLD)
    assert held(tmp_path / "out") == OLD


def test_an_interrupted_write_leaves_nothing(tmp_path):
    def interrupted():
        with atomic_folder(tmp_path / "out") as folder:
            put(folder, NEW)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("theirs", [{}, THEIRS])
def test_ctrl_c_at_any_rename_restores_the_old_result(tmp_path, monkeypatch, theirs):
    save(out := tmp_path / "out", OLD)
    put(out, theirs)
    rename, seen = Path.rename, []
    for fatal in itertools.count():

        def interrupted(source, target, calls=itertools.count(), fatal=fatal):  # noqa: B008
            rename(source, target)
            seen.append({name: text for name, text in held(out).items() if name not in theirs})
            if next(calls) == fatal:
                raise KeyboardInterrupt

        monkeypatch.setattr(Path, "rename", interrupted)
        try:
            save(out, NEW, overwrite=True)
            break
        except KeyboardInterrupt:
            assert held(tmp_path) == {f"out/{name}": text for name, text in (OLD | theirs).items()}
    assert fatal >= 2
    # What a kill could leave: never a mix of two results, and in a folder of our own, all of one or nothing.
    assert all(len(set(state.values())) <= 1 if theirs else state in (OLD, NEW, {}) for state in seen)


@pytest.mark.usefixtures("shared_umask")
def test_no_folder_on_the_way_is_private(tmp_path):
    """On Windows, what is made inside a private folder stays private wherever it is moved."""
    with atomic_folder(tmp_path / "out") as folder:
        put(folder, NEW)
        assert {stat.S_IMODE(path.stat().st_mode) for path in tmp_path.rglob("*")} == {0o775, 0o664}


def test_a_rename_waits_for_a_virus_scanner(tmp_path, monkeypatch):
    save(out := tmp_path / "out", OLD)
    refusals = hold_open(monkeypatch, "rename", times=3)
    save(out, NEW, overwrite=True)
    assert (held(out), len(refusals)) == (NEW, 3)


def test_an_earlier_result_that_cannot_be_put_back_is_kept_and_named(tmp_path, monkeypatch):
    save(out := tmp_path / "out", OLD)
    hold_open(monkeypatch, "rename", times=100, when=lambda source: source != out)
    with pytest.raises(OSError, match="earlier result is in ") as caught:
        save(out, NEW, overwrite=True)
    assert held(Path(str(caught.value).rpartition(" is in ")[2]) / "0") == OLD


def test_amended_files_join_the_result(tmp_path):
    save(out := tmp_path / "out", OLD)
    with atomic_folder(out, amend=True) as folder:
        put(folder, added := {"figures/a.png": "new", "report.html": "new"})
    assert held(out) == OLD | added
    save(out, NEW, overwrite=True)
    assert held(out) == NEW
