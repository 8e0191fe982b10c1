"""Translate the MATLAB program's `key: value` files into our settings."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bigmacs.errors import InputError, Note
from bigmacs.reading.formats import number, read_lines
from bigmacs.reading.options import ReadOptions, nearest
from bigmacs.settings import CoreSettings, Settings, update

_YES_NO = {"yes": True, "no": False}


@dataclass(frozen=True)
class MatlabKey:
    """A MATLAB key's `setting` here (None if it only tunes MATLAB's sampler), and what `words` like "yes" mean."""

    setting: str | None
    words: Mapping[str, Any] | None = None


RUN_KEYS = {
    "data_type": MatlabKey("proxies", {"both": "both", "d18o": "d18o", "c14": "radiocarbon"}),
    "IsLearn_transition": MatlabKey("model.learn_regimes", _YES_NO),
    "stack_min": MatlabKey("stack_min", {"-inf": None}),
    "stack_max": MatlabKey("stack_max", {"inf": None}),
    "start_age": MatlabKey("start_age", {"-inf": None}),
    "end_age": MatlabKey("end_age", {"inf": None}),
    "interval": MatlabKey("profile.output_spacing"),
    "interval_induced": MatlabKey("profile.inducing_spacing"),
    "variance": MatlabKey("profile.noise", {"heteroscedastic": "heteroscedastic", "homoscedastic": "constant"}),
    "kernel_function": MatlabKey("profile.kernel", {"ou": "ou", "se": "se", "m15": "matern32", "m25": "matern52"}),
    "q": MatlabKey("profile.outlier_prior"),
    "d": MatlabKey("profile.outlier_offset"),
    "a_d18O": MatlabKey("model.d18o_a"),
    "b_d18O": MatlabKey("model.d18o_b"),
    "a_C14": MatlabKey("model.radiocarbon_a"),
    "b_C14": MatlabKey("model.radiocarbon_b"),
    "nSamples_learning": MatlabKey("sampler.learning_draws"),
    "nSamples_drawing": MatlabKey("sampler.draws"),
    "nParticles": MatlabKey(None),
    "max_iters": MatlabKey(None),
}
# "No limit" is the widest value that the setting takes; unset, it would be the model's limit.
CORE_KEYS = {
    "start_depth": MatlabKey("start_depth", {"-inf": None}),
    "end_depth": MatlabKey("end_depth", {"inf": None}),
    "initial_shift": MatlabKey("shift"),
    "initial_scale": MatlabKey("scale"),
    "initial_average_sed_rate": MatlabKey("sedimentation_rate"),
    "islearn_shift": MatlabKey("learn_shift", _YES_NO),
    "islearn_scale": MatlabKey("learn_scale", _YES_NO),
    "islearn_average_sed_rate": MatlabKey("rate_mode", {"adaptive": "adaptive", "constant": "constant", "no": "fixed"}),
    "smoothness_bandwidth": MatlabKey("rate_bandwidth", {"inf": 1e9}),
    "lower_bound": MatlabKey("min_age", {"-inf": None}),
    "upper_bound": MatlabKey("max_age", {"inf": None}),
    "min_resolution": MatlabKey("max_gap", {"inf": 1e9}),
    "lower_sedrate": MatlabKey("min_relative_rate", {"-inf": 0.001, "0": 0.001}),
    "upper_sedrate": MatlabKey("max_relative_rate", {"inf": 1000}),
    "particle_bandwidth": MatlabKey(None),
}


def _value(key: MatlabKey, text: str) -> Any:
    word = text.lower().lstrip("+")
    if word in ("nan", ""):
        return None
    if key.words and word in key.words:
        return key.words[word]
    if number(text, ".") != number(text, ",") and "," in text:
        raise InputError("Write it with a decimal point and no thousands separator.")
    if key.words and not {"inf", "-inf"} & set(key.words):
        raise InputError(f"Choose from {', '.join(key.words)}.")
    if (value := number(text)) is None:
        raise InputError("It must be a finite number.")
    return value


def read_settings(path: Path, options: ReadOptions, notes: list[Note], core: str | None = None) -> dict[str, Any]:
    """Our settings, by dotted key, from a MATLAB `key: value` file: a core's if `core` is given, else the run's."""
    keys, group = (RUN_KEYS, Settings()) if core is None else (CORE_KEYS, CoreSettings())
    spelling = {name.lower(): name for name in keys}
    settings: dict[str, Any] = {}
    for row, line in enumerate(read_lines(path, options.encoding), 1):
        if not line.strip() or line.lstrip().startswith(("%", "#")):
            continue
        word, colon, text = (part.strip(" \t\"'\xa0") for part in line.partition(":"))
        where = f"{path.name}, row {row}"
        if not colon:
            raise InputError(f"{where}: {line.strip()[:60]!r} is not of the form `key: value`.")
        if word.lower() not in spelling:
            message = f"{where}: the unknown key {word!r} is ignored. Did you mean {nearest(word, keys)!r}?"
            notes.append(Note(message, core))
        elif (key := keys[spelling[word.lower()]]).setting is None:
            message = f"{where}: {word} only tunes the MATLAB program's sampler; it has no effect."
            notes.append(Note(message, core, "info"))
        else:
            try:
                if (value := _value(key, text)) is not None:
                    if settings.setdefault(key.setting, value) != value:
                        raise InputError("An earlier row gives it another value.")
                    update(group, settings)
            except InputError as error:
                raise InputError(f"{where}: {word} cannot be {text!r}. {error}") from None
    return settings
