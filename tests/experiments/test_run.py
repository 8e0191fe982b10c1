import argparse
import io
import subprocess
import sys
from pathlib import Path

import hydra
import numpy as np
import pandas as pd
import pytest
from hydra_run import metrics, refused, run
from omegaconf import OmegaConf

import sagpr
from experiments.config import CONF, settings_from
from experiments.run import main

QUICK = (
    *("+exp=signals", "signals=in", "executor=serial", "loop.max_rounds=1"),
    *("sampler.draws=40", "sampler.learning_draws=10", "sampler.max_iterations=1"),
)
CLASSES = """
import torch
import sagpr

class Walk(sagpr.Transition):
    def __init__(self, rate, spread):
        super().__init__()
        self.rate, self.spread = rate, spread

    def log_prob(self, previous, current, steps):
        mean = self.rate * steps.gap
        return torch.distributions.Normal(mean, self.spread * mean).log_prob(current - previous)

class Laplace(sagpr.Emission):
    def log_prob(self, values, latent, profile):
        return torch.distributions.Laplace(profile.moments(latent)[0], 0.3).log_prob(values)

class Flat(sagpr.Profile):
    def __init__(self, bounds, level):
        super().__init__(bounds)
        self.level = level

    def moments(self, latent):
        return torch.full_like(latent, self.level), torch.ones_like(latent)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for name, phase in {"a": 0.0, r"b $\x$": 0.2}.items():
        x = np.linspace(0, 7, 20) + phase
        np.savetxt(f"in/{name}.txt", np.column_stack([x + 1e9, np.sin(x) + x / 5]))


def files(out):
    return {path.relative_to(out): path.read_bytes() for path in Path(out).rglob("*") if path.is_file()}


def test_a_seed_gives_the_same_files_and_a_result_is_kept_unless_overwritten():
    run(*QUICK, "profile=ou")
    (out,) = Path("outputs/signals").iterdir()
    first, scores = files(out), metrics(out)
    assert sorted(path.name for path in Path().iterdir()) == ["in", "outputs"]
    assert {Path("config.yaml"), Path("figures/alignment.png"), Path("alignments/a.csv")} < set(first)
    table = pd.read_csv(out / "alignments/a.csv")
    assert list(table) == ["position", "value", "median", "lower_95", "upper_95"]
    np.testing.assert_allclose(table[["position", "value"]], np.loadtxt("in/a.txt"), rtol=1e-14)
    assert ((table.lower_95 < table["median"]) & (table["median"] < table.upper_95)).all()

    with refused("overwrite=true"):
        run(*QUICK, f"out={out}", "seed=1")
    assert files(out) == first
    run(*QUICK, "profile=ou", f"out={out}", "overwrite=true")
    untimed = {Path("metrics.json"): None}
    assert files(out) | untimed == first | untimed
    assert metrics(out) | {"timings": None} == scores | {"timings": None}


def test_a_sweep_gives_each_run_its_own_folder():
    run("--multirun", *QUICK, "figures=false", "out=sweep", "seed=1,2", "profile=ou,se")
    folders = list(Path("sweep").iterdir())
    configs = [OmegaConf.load(folder / "config.yaml") for folder in folders]
    assert sorted((each.seed, each.profile.kernel) for each in configs) == [(1, "ou"), (1, "se"), (2, "ou"), (2, "se")]
    assert len({(folder / "alignments/a.csv").read_text() for folder in folders}) == 4


def test_a_user_chooses_their_classes_from_their_own_config_folder(tmp_path, monkeypatch):
    Path("my_classes.py").write_text(CLASSES)
    monkeypatch.syspath_prepend(tmp_path)
    Path("mine/transition").mkdir(parents=True)
    Path("mine/transition/walk.yaml").write_text("_target_: my_classes.Walk\nspread: 0.5\n")
    others = "+emission._target_=my_classes.Laplace", "+profile_class={_target_:my_classes.Flat,level:0.75}"
    chosen = "+transition=walk", "transition.spread=0.1", *others
    run("--config-dir", "mine", *chosen, *QUICK, "profile=ou", "sampler.particles=150", "figures=false", "out=out")
    assert set(pd.read_csv("out/profile.csv")["mean"]) == {0.75}
    # Under a flat profile the draws follow the prior, whose first value is uniform over the 0.4 or so that is spare.
    table = pd.read_csv("out/alignments/a.csv")
    assert (table.upper_95 - table.lower_95).min() > 0.15
    assert OmegaConf.load("out/config.yaml").transition.spread == 0.1


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("+sed=1", "no setting 'sed'. Did you mean 'seed'"),
        ("++sampler.draw=50", "Did you mean 'sampler.draws'"),
        ("+particles=50", "Did you mean 'sampler.particles'"),
        ("sampler.sweeps=-1", "sampler.sweeps cannot be -1"),
        ("device=abacus", "device cannot be 'abacus'"),
        ("signals=nowhere", "nowhere is not a folder"),
        ("signals=null", "Give signals=DIR"),
        ("+transition._target_=no.Such", "transition: .*no.Such"),
        ("out=in/a.txt", "is a file"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(argument, message):
    with refused(message):
        run(*QUICK, argument)
    assert not list(Path().glob("outputs/*/*"))


def test_the_command_prints_a_short_error_and_fails():
    command = [sys.executable, "-m", "experiments.run", "+exp=toy_async", "seed=-1"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == (1 if sys.version_info < (3, 14) else 2)
    expected = "Setting seed cannot be -1." if sys.version_info < (3, 14) else "The experiments need Python"
    assert done.stderr.startswith(f"Error: {expected}")
    assert done.stderr.count("\n") == 1


def test_a_failing_figure_is_a_plain_error_and_the_fit_is_kept(monkeypatch):
    monkeypatch.setattr("experiments.toys.figures.overview", lambda _: 1 / 0)
    with refused(r"Could not save 2024\.10: ZeroDivisionError.*kept in", 2):
        run(*QUICK, "profile=ou", "out=2024.10")
    (kept,) = Path().glob("2024.10.rescued-*")
    assert list(sagpr.load(kept / "fit.npz").alignments) == list(metrics(kept)["signals"])


def test_a_cp1252_console_gets_the_summary_and_the_help(monkeypatch):
    monkeypatch.setattr("experiments.cores.demo_stack.run", lambda config, out: "δ18O ± σ")
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    with pytest.raises(SystemExit, match="0"):
        run("--help", "out=δ")
    run("+exp=demo_stack", "out=δ")
    said = console.buffer.getvalue().decode("cp1252")
    assert "out: d\n" in said
    assert said.endswith("d18O ± sigma\nWritten to d\n")
    assert Path("δ/config.yaml").is_file()


def test_a_python_that_hydra_cannot_start_on_is_named(monkeypatch):
    add = argparse.ArgumentParser.add_argument

    def as_in_3_14(parser, *names, **options):
        if not isinstance(options.get("help", ""), str):
            raise ValueError("badly formed help string")
        return add(parser, *names, **options)

    monkeypatch.setattr(argparse.ArgumentParser, "add_argument", as_in_3_14)
    monkeypatch.setattr(sys, "argv", ["run.py"])
    with refused(r"need Python 3\.11 to 3\.13", 2):
        main()


@pytest.mark.parametrize("option", sorted(CONF.glob("*/*.yaml")), ids=lambda path: path.stem)
def test_every_config_file_gives_valid_settings(option):
    group = option.parent.name
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        config = hydra.compose("config", [f"{'+' * (group == 'exp')}{group}={option.stem}"])
    settings = settings_from(config)
    if group == "exp":
        assert callable(hydra.utils.get_method(config.run))
    else:
        assert option.stem in vars(getattr(settings, group)).values()
