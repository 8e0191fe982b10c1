"""Convert Hydra's config into the typed settings.

The config's top level holds the fields of `Settings`, the keys of `conf/config.yaml`, and whatever further keys the
experiment's own file declares.
"""

import dataclasses
import difflib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, OmegaConf

from bigmacs.errors import InputError
from bigmacs.settings import Settings, update

_HERE = Path(__file__).resolve().parent
# The wheel carries the folder inside the package; a checkout has it alongside.
CONF = _HERE / "conf" if (_HERE / "conf").is_dir() else _HERE.parent / "conf"

ConfigStore.instance().store("settings", dataclasses.asdict(Settings()))


def as_dict(config: DictConfig) -> dict[str, Any]:
    """The config as plain Python, with its interpolations resolved."""
    return cast(dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True))


def settings_from(config: DictConfig) -> Settings:
    """The `Settings` that a Hydra config holds.

    Raises:
        InputError: For an unknown key within a group, or a value out of range.
    """
    values = as_dict(config)
    return update(Settings(), {field.name: values[field.name] for field in dataclasses.fields(Settings)})


def _keys(tree: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in tree.items():
        yield f"{prefix}{key}"
        if isinstance(value, dict):
            yield from _keys(value, f"{prefix}{key}.")


def refuse_undeclared(config: DictConfig) -> None:
    """Refuse a `+key=` that no config file declares, which Hydra would accept and nothing would read.

    Keys beside a `_target_` are allowed: they are arguments of the class that it names, which checks them itself.
    """
    state = HydraConfig.get()
    overrides = OverridesParser.create().parse_overrides(list(state.overrides.task))
    groups = [each for each in overrides if each.get_key_element().lstrip("+~") in state.runtime.choices]
    added = [each.key_or_group for each in overrides if each not in groups and (each.is_add() or each.is_force_add())]
    if not added:
        return
    from_files = hydra.compose("config", [str(each.input_line) for each in groups])
    declared = list(_keys(cast(dict[str, Any], OmegaConf.to_container(from_files))))
    for key in added:
        parent = key.rpartition(".")[0]
        if key not in declared and not (parent in declared and OmegaConf.select(config, f"{parent}._target_")):
            nearest = [name for name in declared if name.endswith(f".{key}")]
            nearest = nearest or difflib.get_close_matches(key, [*declared, "+exp"], n=1, cutoff=0.0)
            raise InputError(f"There is no setting {key!r}. Did you mean {nearest[0]!r}?")
