"""A fit as one `.npz` file: plain arrays and a JSON header, named by what they mean and not by our classes."""

import dataclasses
import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sagpr.auto.pattern import Pattern
from sagpr.auto.results.record import ChannelChoices, Choices, Frame, Track
from sagpr.auto.start import Ties, plain_emission
from sagpr.auto.transform import Transform
from sagpr.emissions.product import ProductEmission
from sagpr.emissions.student import StudentEmission
from sagpr.inference.em import Alignment
from sagpr.inference.windows import ImpossibleAlignmentError
from sagpr.loop import Fit
from sagpr.numerics.tensors import as_float64
from sagpr.profiles.several import joined
from sagpr.profiles.table import TableProfile
from sagpr.runtime.files import replacing
from sagpr.signal import Signal
from sagpr.transitions.gamma import GammaTransition

FORMAT, FORMAT_VERSION = "sagpr fit", 1
_TRACK = ("positions", "values", "errors", "weights", "levelled")
_PATTERN = ("grid", "level", "variance", "spread", "covered")
_FIGURES = ("log_evidence", "acceptance", "iterations", "converged", "candidates", "effective_particles")
_TABLE_POINTS = 2001

Tracks = Mapping[str, Mapping[str, Track]]


@torch.no_grad()
def _profile_arrays(fit: Fit, channel: str, pattern: Pattern) -> dict[str, Tensor]:
    profile = fit.profile.for_channel(channel)
    count = max(_TABLE_POINTS, len(pattern.grid))
    even = as_float64(np.linspace(*profile.bounds, count)).to(pattern.grid.device)
    grid = profile.grid if isinstance(profile, TableProfile) else even
    mean, variance = profile.moments(grid)
    columns = torch.stack([getattr(pattern, name).double() for name in _PATTERN])
    return {
        "profile": torch.stack([grid, mean, variance.sqrt()]),
        "pattern": columns,
        "correlation": pattern.correlation,
    }


def write(path: Path, fit: Fit, tracks: Tracks, frame: Frame, extra: Mapping[str, Any]) -> None:
    """Write the file whole, or not at all. `extra` is what `read` gives back under the same names."""
    arrays: dict[str, Any] = {}
    signals, channels = [], []
    for number, (name, alignment) in enumerate(fit.alignments.items()):
        arrays |= {f"signal{number}.positions": alignment.signal.positions, f"signal{number}.draws": alignment.draws}
        for index, track in enumerate(tracks[name].values()):
            arrays[f"signal{number}.track{index}"] = np.stack([getattr(track, column) for column in _TRACK])
        units = {key: (track.shift, track.scale) for key, track in tracks[name].items()}
        signals.append({"name": name, "channels": units, **{key: getattr(alignment, key) for key in _FIGURES}})
    for number, (name, pattern) in enumerate(frame.patterns.items()):
        arrays |= {f"channel{number}.{key}": array for key, array in _profile_arrays(fit, name, pattern).items()}
        own = {"transform": dataclasses.asdict(pattern.transform), "floor": pattern.floor, "units": frame.units[name]}
        channels.append({"name": name, **own})
    header = {
        **{"format": FORMAT, "format_version": FORMAT_VERSION, "signals": signals, "channels": channels},
        **{"bounds": fit.profile.bounds, "rate": frame.rate, "ties": dataclasses.asdict(frame.ties)},
        **{"changes": fit.changes, "converged": fit.converged, "unexplained": frame.unexplained, **extra},
        "failures": [(name, failure.positions) for name, failure in fit.failures.items()],
        "choices": dataclasses.asdict(extra["choices"]),
    }
    arrays = {key: each.cpu().numpy() if isinstance(each, Tensor) else each for key, each in arrays.items()}
    with replacing(path) as file:
        np.savez_compressed(file, header=np.array(json.dumps(header, default=_plain_name)), **arrays)


def _plain_name(name: object) -> object:
    return name.item() if isinstance(name, np.generic) else str(name)


def _hashable(name: Any) -> Any:
    return tuple(map(_hashable, name)) if isinstance(name, list) else name


def _alignment(
    entry: Mapping[str, Any], positions: Tensor, draws: Tensor, tracks: Mapping[str, Track], own: bool
) -> Alignment:
    rate, channels = float(draws[:, -1].mean() - draws[:, 0].mean()) / float(positions[-1] - positions[0]), []
    for name, track in tracks.items():
        values = track.shift + track.scale * track.levelled
        columns, units = (track.positions, track.values, track.errors, track.weights), (track.shift, track.scale)
        channel = (
            StudentEmission(track.positions, values, 3, 4, *units) if own else plain_emission(*columns, rate, units)
        )
        channel.profile_name = name
        channels.append(channel)
    emission = channels[0] if len(channels) == 1 else ProductEmission(*channels)
    signal = Signal(_hashable(entry["name"]), GammaTransition(rate), emission, positions)
    return Alignment(signal, draws, **{key: entry[key] for key in _FIGURES})


def _fields(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> dict[str, Any]:
    alignments, tracks, patterns, profiles = {}, {}, {}, {}
    for number, entry in enumerate(header["signals"]):
        name, own = _hashable(entry["name"]), enumerate(entry["channels"].items())
        tracks[name] = {key: Track(*arrays[f"signal{number}.track{n}"], *units) for n, (key, units) in own}
        positions, draws = (as_float64(arrays[f"signal{number}.{key}"]) for key in ("positions", "draws"))
        alignments[name] = _alignment(entry, positions, draws, tracks[name], header["own_classes"])
    for number, entry in enumerate(header["channels"]):
        grid, level, variance, spread, covered = as_float64(arrays[f"channel{number}.pattern"])
        pattern = patterns[entry["name"]] = Pattern(
            grid, level, variance, Transform(**entry["transform"]), entry["floor"]
        )
        pattern.spread, pattern.covered = spread, covered > 0.5
        pattern.correlation = as_float64(arrays[f"channel{number}.correlation"])
        profile = profiles[entry["name"]] = TableProfile(*arrays[f"channel{number}.profile"])
        profile.bounds = (header["bounds"][0], header["bounds"][1])
        if not header["own_classes"]:
            profile.pattern = pattern
    ties, choices = header["ties"], header["choices"]
    units = {entry["name"]: tuple(entry["units"]) for entry in header["channels"]}
    shared = Ties(ties["landmarks"], tuple(map(tuple, ties["ends"])))
    frame = Frame(patterns, shared, header["rate"], units, header["unexplained"])
    channels = {name: ChannelChoices(**each) for name, each in choices["channels"].items()}
    failures = {_hashable(name): ImpossibleAlignmentError(name, tuple(at)) for name, at in header["failures"]}
    return {
        **{"profile": joined(profiles), "alignments": alignments, "failures": failures, "tracks": tracks},
        **{"changes": tuple(header["changes"]), "converged": header["converged"], "frame": frame},
        **{"choices": Choices(**{**choices, "channels": channels}), "warnings": tuple(header["warnings"])},
        "own_classes": header["own_classes"],
    }


def read(path: Path) -> dict[str, Any]:
    """The fields of the fit in a file.

    Raises:
        ValueError: If the file is not a fit, is damaged, or is from a newer release.
    """
    with path.open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as arrays:
                header = json.loads(str(arrays["header"]))
                if header["format"] != FORMAT:
                    raise ValueError(f"its format is {header['format']!r}")
                if header["format_version"] <= FORMAT_VERSION:
                    return _fields(header, arrays)
        except (OSError, ValueError, LookupError, EOFError, TypeError, zipfile.BadZipFile, zlib.error) as error:
            raise ValueError(f"{path} is not a saved fit, or is damaged.") from error
    raise ValueError(f"{path} has format {header['format_version']}, from a newer release. Upgrade to open it.")
