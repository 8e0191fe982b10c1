"""Run one experiment: `python -m experiments.run +exp=NAME out=DIR seed=N`."""

import contextlib
import functools
import itertools
import re
import sys
import tempfile
import time
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from bigmacs.errors import InputError
from bigmacs.runs.devices import check_device
from experiments.config import CONF, as_dict, refuse_undeclared, settings_from

# These say where a result goes, not what it is, so they are left out of its record and of its folder's name.
_PLACEMENT = ("out", "overwrite")


@functools.cache
def _fresh_folder(experiment: str) -> Path:
    """A new folder under outputs/, which the runs of a sweep share. Making it is what claims the name."""
    stem = f"outputs/{experiment}/{time.strftime('%Y-%m-%d_%H-%M-%S')}"
    for attempt in itertools.count(1):
        folder = Path(stem if attempt == 1 else f"{stem}_{attempt}")
        if not folder.exists():
            with contextlib.suppress(FileExistsError):
                folder.mkdir(parents=True)
                break
    return folder


def _folder(config: DictConfig) -> Path:
    """Where this run writes. In a sweep, a subfolder named by its number and its overrides."""
    state = HydraConfig.get()
    experiment = state.runtime.choices.get("exp") or "run"
    out = _fresh_folder(experiment) if config.out is None else Path(str(config.out)).expanduser()
    if state.mode == RunMode.MULTIRUN:
        shown = [each for each in state.overrides.task if each.lstrip("+").split("=")[0] not in (*_PLACEMENT, "exp")]
        out /= "_".join([str(state.job.num), *(re.sub(r"[^\w.]+", "-", each).strip("-.") for each in shown)])[:100]
    if not isinstance(config.overwrite, bool):
        raise InputError(f"overwrite must be true or false, not {config.overwrite!r}.")
    if blocking := [path for path in (out, *out.parents) if path.exists() and not path.is_dir()]:
        raise InputError(f"{blocking[0]} is a file. Give out= a folder.")
    if out.is_dir() and any(out.iterdir()) and not config.overwrite:
        raise InputError(f"{out} is not empty. Give another out=, or overwrite=true to replace an earlier result.")
    return out


def _run(config: DictConfig) -> None:
    refuse_undeclared(config)
    if config.run is None:
        names = ", ".join(sorted(path.stem for path in (CONF / "exp").glob("*.yaml")))
        raise InputError(f"Choose an experiment with +exp=NAME. The names are {names}.")
    check_device(settings_from(config).device)
    record = OmegaConf.to_yaml({key: value for key, value in as_dict(config).items() if key not in _PLACEMENT})
    out = _folder(config)
    try:
        summary = hydra.utils.get_method(config.run)(config, out)
    except BaseException:
        if config.out is None:
            with contextlib.suppress(OSError):
                out.rmdir()
        raise
    out.mkdir(parents=True, exist_ok=True)
    (out / "config.yaml").write_text(record, encoding="utf-8")
    print(f"{summary}\nWritten to {out}")


@hydra.main(config_path=str(CONF), config_name="config", version_base="1.3")
def _job(config: DictConfig) -> None:
    try:
        _run(config)
    except (InputError, OmegaConfBaseException, PermissionError) as error:
        sys.exit(f"Error: {error}")


def main() -> None:
    """Run what the command line asks for."""
    with tempfile.TemporaryDirectory() as scratch:
        OmegaConf.register_new_resolver("scratch", lambda: scratch, replace=True)
        _job()


if __name__ == "__main__":
    main()
