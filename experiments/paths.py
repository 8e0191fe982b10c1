"""Keep paths and other names as they were typed. Hydra would read `out=2024.10` as the number 2024.1."""

import os
import re
from collections.abc import Sequence

from hydra.core.override_parser.types import Quote, QuotedString
from omegaconf import DictConfig, OmegaConf

from bigmacs.errors import InputError
from experiments.config import CONF

_EVERY_RUN = ("out", "core.priors", "executor.queue", "executor.account", "executor.walltime")
# These keys are paths only in our experiments. A user's own may mean anything by them.
_OUR_EXPERIMENTS = ("data", "signals", "folder", "stack", "sets")
# Quotation marks, a sweep's function, or a backslash before what it escapes: the value is written for Hydra already.
_FOR_HYDRA = re.compile(r"""(^|,)\s*['"]|^(choice|range|glob|sort|shuffle|str)\(.*\)$""")
_ESCAPE = re.compile(r"\\[\\()\[\]{}:=, ]")


def as_typed(arguments: Sequence[str]) -> list[str]:
    """The command-line arguments with each path or name value quoted, so that Hydra keeps it as text."""
    parts = [each.partition("=") for each in arguments]
    chosen = [name for key, _, value in parts if key.lstrip("+") == "exp" for name in value.split(",")]
    ours = all((CONF / "exp" / f"{name}.yaml").is_file() for name in chosen)
    keys = (*_EVERY_RUN, *(_OUR_EXPERIMENTS if ours else ()))
    return [
        key + equals + (_quoted(key.lstrip("+"), value) if equals and key.lstrip("+") in keys else value)
        for key, equals, value in parts
    ]


def _quoted(key: str, value: str) -> str:
    if key == "sets" and value.startswith("[") and value.endswith("]"):
        return f"[{value[1:-1] and _quoted(key, value[1:-1])}]"
    if _FOR_HYDRA.search(value) or (os.sep == "/" and _ESCAPE.search(value)):
        return value
    # Commas part the values of a sweep. `null` unsets a key, unless that names an input and there is such a file.
    parts = [each.strip() for each in value.split(",")]
    nulls = {each for each in parts if each.lower() == "null" and (key == "out" or not os.path.exists(each))}
    return ",".join(each if each in nulls else QuotedString(each, Quote.single).with_quotes() for each in parts)


def check_paths(config: DictConfig) -> None:
    """Refuse a path that YAML parsed as a float or a boolean, and turn one parsed as an integer back into text."""
    ours = str(config.run).startswith("experiments.")
    for key in ("out", *(_OUR_EXPERIMENTS if ours else ())):
        value = OmegaConf.select(config, key)
        if isinstance(value, bool | float):
            raise InputError(f"{key} was read as {value!r}, which is not a name. Put it in quotation marks.")
        if isinstance(value, int):
            config[key] = str(value)
