import os
import shutil
import subprocess
import sys
from pathlib import Path

import hydra
import pytest
from omegaconf import OmegaConf

import bigmacs_experiment
from bigmacs import InputError
from experiments.config import CONF
from experiments.paths import as_typed, check_paths

NAMES = ["2024.10", "007", "1e3", "1_000", "true", "inf", "été (2)", "a=b", "[x]", "O'Brien", "~/a"]


def parsed(argument, *before):
    parser = hydra.core.override_parser.overrides_parser.OverridesParser.create()
    return parser.parse_override(as_typed([*before, argument])[-1])


@pytest.mark.parametrize("key", ["out", "data", "++signals", "core.priors", "executor.account"])
def test_a_path_reaches_hydra_as_it_was_typed(key):
    assert [parsed(f"{key}={name}").value() for name in NAMES] == NAMES


def test_null_unsets_an_input_unless_there_is_such_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert (parsed("out=null").value(), parsed("data=null").value()) == (None, None)
    Path("null").mkdir()
    assert parsed("data=null").value() == "null"


def test_hydras_own_grammar_still_works():
    assert list(parsed("data=007,2024.10").sweep_string_iterator()) == ["'007'", "'2024.10'"]
    assert parsed("data=choice(a,b)").is_sweep_override()
    assert [parsed(each).value() for each in ("out='a,b'", r"out=a\,b", "sets=[01,b]")] == ["a,b", "a,b", ["01", "b"]]
    assert parsed("data=0.5", "+exp=someone_elses").value() == 0.5
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        assert hydra.compose("config", as_typed(["seed=7", "out=runs/${seed}"])).out == "runs/7"


def test_a_windows_path_keeps_its_backslashes(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(os, "sep", "\\")
        (quoted,) = as_typed(["out=\\\\server\\my (1)\\"])
    assert parsed(quoted).value() == "\\\\server\\my (1)\\"


def test_a_path_that_a_config_file_made_a_fraction_is_refused():
    with pytest.raises(InputError, match=r"out was read as 2024\.1,"):
        check_paths(OmegaConf.create("{run: mine.run, out: 2024.10}"))


CHILD = "import experiments, mine; print(experiments.__file__)"


def test_the_console_command_and_its_subprocesses_pass_over_another_experiments_package(tmp_path):
    """The launcher is given a package that costs no imports, whose `main` starts a subprocess."""
    home, work = tmp_path / "site", tmp_path / "work"
    for folder in (home, work):
        (folder / "experiments").mkdir(parents=True)
        (folder / "experiments" / "__init__.py").touch()
    (work / "mine.py").touch()
    shutil.copy(bigmacs_experiment.__file__, home)
    main = f"import subprocess, sys\ndef main():\n    {CHILD}\n    subprocess.run([sys.executable, '-c', {CHILD!r}])\n"
    (home / "experiments" / "run.py").write_text(main)
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, (work, home)))}
    command = [sys.executable, "-m", "bigmacs_experiment"]
    done = subprocess.run(command, cwd=work, env=environment, capture_output=True, text=True, check=True)
    assert done.stdout.splitlines() == [str(home / "experiments" / "__init__.py")] * 2
