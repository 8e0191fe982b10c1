"""The command on a cluster, and the settings that lead there."""

import sys
from pathlib import Path

import clusters
import hydra
import made_up
import numpy as np
import pytest
import simulated

import bigmacs
from bigmacs.cli import main
from bigmacs.cli.flags import chosen_settings
from bigmacs.cli.parser import build_parser
from bigmacs.settings import update
from experiments.config import CONF, settings_from
from sagpr import ExecutorError, Workers

DATES = "depth (cm),14C age (yr),14C error (yr)\n10,2500,40\n50,5200,50\n90,8600,60\n130,11900,80\n"
ALIGN = "align core.csv --out out --curve Marine20 --model matlab --no-report --set sampler.draws=50"
ON_SLURM = " ".join(f"--set executor.{key}={value}" for key, value in clusters.SLURM.items())


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("core.csv").write_text(DATES)


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    clusters.use_slurm(monkeypatch, tmp_path)
    yield
    clusters.assert_tidy()


def refusal(capsys, flags):
    assert main(f"{ALIGN} {flags}".split()) == 2
    assert not Path("out").exists()
    (line,) = capsys.readouterr().err.splitlines()
    return line


@pytest.mark.usefixtures("slurm")
def test_a_stack_that_lost_its_slurm_jobs_resumes_there_to_the_serial_ages(monkeypatch):
    def build(executor, **changes):
        settings = simulated.QUICK | {"loop.max_rounds": 2, "executor": executor}
        cores = [each.core for each in simulated.cores(2)]
        return bigmacs.build_stack(cores, simulated.STACK, model="matlab", settings=settings, **changes)

    def lose_the_jobs_in_round_2(workers, tasks, stage=None, stages_left=0, map=Workers.map):
        if stage == "Round 2":
            raise ExecutorError("The jobs ended early.")
        return map(workers, tasks, stage, stages_left)

    serial = build({})
    with monkeypatch.context() as patch:
        patch.setattr(Workers, "map", lose_the_jobs_in_round_2)
        with pytest.raises(ExecutorError):
            build({}, checkpoint="run.npz")
    assert Path("run.npz").exists()
    resumed = build(clusters.SLURM | {"cores": 2, "directives": "--nice=1"}, checkpoint="run.npz")
    assert clusters.jobs("%C") == ["2"]
    for name, model in serial.age_models.items():
        np.testing.assert_array_equal(resumed[name].draws, model.draws)


@pytest.mark.usefixtures("slurm")
def test_a_job_that_slurm_rejects_gives_its_reason(capsys):
    line = refusal(capsys, f"{ON_SLURM} --set executor.queue=nowhere")
    assert line.startswith("Error: SLURM rejected the job: invalid partition specified: nowhere")


def test_a_missing_sbatch_is_named(capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert refusal(capsys, ON_SLURM).startswith("Error: The slurm executor needs SLURM's sbatch")


def test_a_missing_dask_is_named_and_is_an_import_error(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert 'pip install ".[dask]"' in refusal(capsys, "--executor dask")
    with pytest.raises(ImportError, match="needs Dask"):
        bigmacs.align(bigmacs.read("core.csv", curve="Marine20"), model="matlab", executor="dask")


@pytest.mark.parametrize(
    ("written", "directives"),
    [('"--gres=gpu:1"', ("--gres=gpu:1",)), ('["--gres=gpu:1","-q long"]', ("--gres=gpu:1", "-q long"))],
)
def test_directives_come_from_a_flag_a_project_file_or_hydra_and_are_stored(written, directives):
    flag = "executor.directives=" + written.strip('"')
    arguments = build_parser().parse_args([*ALIGN.split(), "--set", flag])
    core = '[[cores]]\nname = "A"\nfiles = ["core.csv"]\ncurve = "Marine20"\n'
    Path("cores.toml").write_text(f"[settings]\nexecutor.directives = {written}\n{core}")
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        from_hydra = settings_from(hydra.compose("config", [f"executor.directives={written}"]))
    from_flag = update(bigmacs.Settings(), chosen_settings(arguments))
    from_file = update(bigmacs.Settings(), bigmacs.read("cores.toml").settings)
    stored = bigmacs.load(made_up.result(settings=from_flag).save("out", report=False)).settings
    assert [each.executor.directives for each in (from_flag, from_file, from_hydra, stored)] == [directives] * 4
