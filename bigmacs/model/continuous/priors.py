"""The constants of the `continuous` model that are fitted to many dated cores, and the files that hold them."""

import difflib
import functools
import json
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError

from bigmacs.arrays import Floats
from bigmacs.cores import Core
from bigmacs.data import is_atmospheric
from bigmacs.errors import InputError

FORMAT_VERSION = 2
# The digests of the priors that were shipped with format 1. A run that had those goes on with the present ones.
_SHIPPED_THEN = {
    "17e62de1691bd45364756f15dd9e5259066586637a5e3dbe5e62e8a89bdb0fc1": "marine",
    "6093b6cfdd02ae424683b311772240f506d5e2c547644e43f2622aabe1927d7e": "land",
}
SHIPPED = Path(__file__).with_name("priors.json")

Number = Annotated[float, Field(ge=-10, le=10, allow_inf_nan=False)]
Size = Annotated[float, Field(ge=1e-4, le=1e3, allow_inf_nan=False)]
Share = Annotated[float, Field(gt=0, lt=0.5, allow_inf_nan=False)]
Probability = Annotated[float, Field(gt=0, lt=1, allow_inf_nan=False)]
# The constants that format 2 added, at the values that the model had for them before.
SINCE_FORMAT_2 = {"roughness_spread": 0.5, "rough_cores": 0.5}


class Priors(NamedTuple):
    """The empirical-Bayes hyperparameters of the sedimentation rate and of the radiocarbon dates' errors.

    log(kyr per m) is a core's level plus a deviation that jumps. The fields are tensors while they are being fitted.

    Attributes:
        level_mean: The mean of the level.
        level_sigma: Its σ between cores.
        jump_length: The mean depth (m) between jumps of the deviation, at level 2 and deviation 0.
        level_power: The growth of the log of their frequency per unit of the level.
        deviation_power: Its growth per unit of the deviation.
        jump_sigma: The σ of a jump, in a core of roughness 1.
        far_jumps: What is added to the density of every jump, however far.
        deviation_sigma: The σ of the weights that draw the deviation back to 0, in a core of roughness 1.
        noise: The σ (kyr) of a date beyond its stated error, at age 0 in a core of date noise 1.
        wide_noise: That σ for a date in the wide component of the mixture.
        doubling_age: The age (kyr) at which both have doubled.
        wide_share: The probability of that wide component.
        wild_share: The probability that its error is Cauchy.
        wild_scale: The scale (kyr) of that Cauchy.
        reworked_cores: The probability that a core is reworked.
        reworked_share: The probability that a date in such a core is too old by a half-Cauchy amount.
        reworked_scale: The scale (kyr) of that amount.
        roughness_spread: The log of the roughness is plus this in a rough core, and minus this in a smooth one.
        rough_cores: The probability that a core is rough.
    """

    level_mean: Number
    level_sigma: Size
    jump_length: Size
    level_power: Number
    deviation_power: Number
    jump_sigma: Size
    far_jumps: Size
    deviation_sigma: Size
    noise: Size
    wide_noise: Size
    doubling_age: Size
    wide_share: Share
    wild_share: Share
    wild_scale: Size
    reworked_cores: Share
    reworked_share: Share
    reworked_scale: Size
    roughness_spread: Annotated[float, Field(ge=0, le=2, allow_inf_nan=False)]
    rough_cores: Probability


def kind_of(core: Core) -> str:
    """The kind of priors for a core: `land` if it has no δ18O and only atmospheric dates, and otherwise `marine`."""
    curves = core.radiocarbon.curve.tolist()
    on_land = curves and not len(core.d18o) and all(map(is_atmospheric, curves))
    return "land" if on_land else "marine"


def priors_for(core: Core) -> tuple[Priors, str]:
    """The constants for a core, and their name: those that its setting names, or else the shipped ones of its kind.

    Of a file with both kinds, the core takes its own. A file with one set serves every core.
    """
    chosen = core.settings.priors or kind_of(core)
    if chosen.lower() in _shipped():
        return _shipped()[chosen.lower()], chosen.lower()
    path = Path(chosen).expanduser()
    sets = read_priors(path)
    if len(sets) > 1 and kind_of(core) not in sets:
        raise InputError(f"{core.name}: {path} has constants for {' and '.join(sets)} cores, not {kind_of(core)} ones.")
    return sets[kind_of(core)] if len(sets) > 1 else next(iter(sets.values())), path.name


@functools.cache
def _shipped() -> dict[str, Priors]:
    return read_priors(SHIPPED)


def digests_of_format_1(priors: Priors, digest: Callable[[Floats], str]) -> list[str]:
    """The digests of the sets of format 1 that stand for these `priors`: the same file's, or the shipped set's."""
    digests = [stored for stored, kind in _SHIPPED_THEN.items() if priors == _shipped()[kind]]
    if all(getattr(priors, name) == value for name, value in SINCE_FORMAT_2.items()):
        digests.append(digest(np.array(priors[: -len(SINCE_FORMAT_2)])))
    return digests


def read_priors(path: Path) -> dict[str, Priors]:
    """The sets of constants in a file, by the kind of core that they were fitted on."""
    content = _json(path)
    try:
        if (version := int(content["format_version"])) <= FORMAT_VERSION:
            fixed = SINCE_FORMAT_2 if version < 2 else {}
            sets = {kind: fixed | dict(entry["constants"]) for kind, entry in content["priors"].items()}
    except (ValueError, OverflowError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"{path} is not a file of priors, as +exp=fit_priors writes them. It needs a format_version, and priors "
            "that hold the constants of each kind of core."
        ) from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, from a newer release.")
    if not sets:
        raise InputError(f"{path} holds no set of constants.")
    return {kind: _checked(constants, f"{path}: {kind}") for kind, constants in sets.items()}


def _json(path: Path) -> Any:
    """The content of a JSON file. A repeated key or an unreadable file raises an `InputError`."""

    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if repeated := [name for name, count in Counter(name for name, _ in pairs).items() if count > 1]:
            raise InputError(f"{path} gives {repeated[0]} twice. Keep one.")
        return dict(pairs)

    try:
        return json.loads(path.read_bytes(), object_pairs_hook=once_each)
    except json.JSONDecodeError as error:
        where = f"Line {error.lineno}, column {error.colno}"
        raise InputError(f"{path} is not JSON, as a file of priors must be. {where}: {error.msg}.") from None
    except UnicodeError:
        raise InputError(f"{path} is not Unicode text, as a file of priors must be.") from None
    except OSError as error:
        raise InputError(f"Could not read {path}: {error.strerror}.") from None


def _checked(constants: dict[str, Any], where: str) -> Priors:
    """One set of constants as `Priors`. An unknown, missing or out-of-range one raises an `InputError`."""
    if unknown := [name for name in constants if name not in Priors._fields]:
        (nearest,) = difflib.get_close_matches(unknown[0], Priors._fields, n=1, cutoff=0.0)
        raise InputError(f"{where}.{unknown[0]} is no constant of the model. Did you mean {nearest}?")
    if missing := [name for name in Priors._fields if name not in constants]:
        raise InputError(f"{where} lacks {', '.join(missing)}.")
    try:
        return TypeAdapter(Priors).validate_python(constants)
    except ValidationError as error:
        problem = error.errors()[0]
        name = Priors._fields[at] if isinstance(at := problem["loc"][0], int) else at
        raise InputError(f"{where}.{name} cannot be {json.dumps(problem['input'])}. {problem['msg']}.") from None


def priors_file(fits: Mapping[str, tuple[Priors, Mapping[str, Any]]]) -> dict[str, Any]:
    """The content of a priors.json, given each kind of core's constants and some facts of their fit."""
    sets = {
        kind: {"constants": {name: float(f"{value:.3g}") for name, value in priors._asdict().items()}, **facts}
        for kind, (priors, facts) in fits.items()
    }
    return {"format_version": FORMAT_VERSION, "priors": sets}
