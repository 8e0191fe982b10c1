"""The result of `align_signals`."""

import dataclasses
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from sagpr.auto.inputs import read
from sagpr.auto.model.signals import ModelClasses, naming_conflicts
from sagpr.auto.results import storage
from sagpr.auto.results.carrying import Carried, carry
from sagpr.auto.results.record import ChannelRecord, Choices, long_gaps, restore_given_units
from sagpr.auto.search.new_signals import PredictiveModel, align_new
from sagpr.auto.search.overlap import Overlap, check_overlap
from sagpr.auto.standard import Array
from sagpr.auto.warnings import announce
from sagpr.loop import Fit
from sagpr.numerics.tensors import Values, as_float64
from sagpr.runtime.rescue import rescue, save_error
from sagpr.runtime.threads import one_thread
from sagpr.runtime.workers import Workers
from sagpr.settings import SamplerSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Z_95 = 1.96


@dataclass(frozen=True, repr=False, kw_only=True)
class SignalFit(Fit):
    """Signals aligned by `align_signals`. `converged` says only that the loop has settled: read `warnings` too.

    Attributes:
        choices: The model that was chosen: `overlap`, `same_units`, and for each of `channels` its `kernel`,
            `spacing`, `transform` and `correlation`.
        warnings: What was left out, which signals fit badly, and which have several placements.
    """

    choices: Choices
    warnings: tuple[str, ...]
    _records: storage.Records
    _predictive: PredictiveModel
    # None once classes of the user's have been saved and loaded, since a file holds no code.
    _classes: ModelClasses | None

    def _channel(self, channel: str | int | None) -> str:
        names = list(self._predictive.tables)
        if channel is None and len(names) == 1:
            return names[0]
        if str(channel) not in names:
            raise ValueError(f"channel must be {f'one of {names}' if len(names) > 1 else None}, not {channel!r}")
        return str(channel)

    def _medians(self, channel: str) -> dict[str, tuple[ChannelRecord, Array]]:
        """By the name of each signal that has the channel: (its record, each observation's median latent value)."""
        found = {}
        for name, alignment in self.alignments.items():
            if record := self._records[name].get(channel):
                median, positions = alignment.quantile(0.5).cpu().numpy(), alignment.signal.positions.cpu().numpy()
                found[name] = record, np.interp(record.given.positions, positions, median)
        return found

    def carry(self, positions: Values, source: str, target: str, level: float = 0.95) -> Carried:
        """Map `positions` of the signal named `source` into `target`, with an interval of probability `level`."""
        for name in (source, target):
            if name not in self.alignments:
                raise KeyError(f"there is no signal {name!r}; the names are {list(self.alignments)}")
        return carry(as_float64(positions).cpu().numpy(), self.alignments[source], self.alignments[target], level)

    def on_grid(
        self, grid: int | Values | None = None, channel: str | int | None = None, levelled: bool = False
    ) -> tuple[Array, Array]:
        """Resample the signals by their median alignments. Returns (latent values [G], values [signals, G]).

        A signal is NaN beyond its ends, and inside a gap of over ten of its median steps.

        Args:
            grid: The latent values, or how many to space evenly over the signals. By default, as many as resolve them.
            channel: The channel's name or number, if there are several.
            levelled: Whether to undo each signal's shift and scale, so that all are in the first one's units.
        """
        key = self._channel(channel)
        medians = self._medians(key)
        if grid is None or isinstance(grid, int | np.integer):
            low, high = min(z[0] for _, z in medians.values()), max(z[-1] for _, z in medians.values())
            step = min(np.ptp(z) / (len(z) - 1) for _, z in medians.values())
            latent = np.linspace(low, high, round((high - low) / step) + 1 if grid is None else int(grid))
        else:
            latent = as_float64(grid).cpu().numpy().reshape(-1)
        rows = {name: np.full_like(latent, np.nan) for name in self.alignments}
        for name, (record, median) in medians.items():
            values = self._in_first_units(key, record.levelled) if levelled else record.given.values
            knots, first, which = np.unique(median, return_index=True, return_inverse=True)
            row = np.interp(latent, knots, np.bincount(which, values) / np.bincount(which), np.nan, np.nan)
            gap = np.searchsorted(knots, latent).clip(1, len(knots) - 1) - 1
            in_gap = long_gaps(record.given.positions[first])[gap]
            rows[name] = np.where(in_gap & ~np.isin(latent, knots), np.nan, row)
        return latent, np.stack(list(rows.values()))

    def _in_first_units(self, channel: str, levelled: Array) -> Array:
        shift, scale = next(records[channel].units for records in self._records.values() if channel in records)
        return shift + scale * levelled

    @torch.no_grad()
    def _band(self, channel: str, latent: Array) -> Array:
        """The lower end, the centre and the upper end [3, G] of the profile's 95% predictive band at `latent` [G]."""
        profile, device = self.profile.for_channel(channel), self._predictive.tables[channel].grid.device
        at, sides = as_float64(latent).to(device), as_float64([[-_Z_95], [0.0], [_Z_95]]).to(device)
        if model := profile._residual_model():
            return model.band(at, sides).cpu().numpy()
        mean, variance = profile.moments(at)
        return (mean + sides * variance.sqrt()).cpu().numpy()

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """A matplotlib figure of the signals as given, and aligned with their profile. With a `path`, it is saved."""
        from sagpr.auto.results.figure import ChannelPanel, PlottedSignal, before_and_after

        panels = []
        for key in self._predictive.tables:
            lines = {
                name: PlottedSignal(own.given.positions, own.given.values, z, self._in_first_units(key, own.levelled))
                for name, (own, z) in self._medians(key).items()
            }
            every = np.concatenate([line.latent for line in lines.values()])
            latent = np.linspace(every.min(), every.max(), max(1000, 4 * len(every) // len(lines)))
            latent = latent[(latent >= self.profile.bounds[0]) & (latent <= self.profile.bounds[1])]
            panels.append(ChannelPanel(key, lines, latent, self._in_first_units(key, self._band(key, latent))))
        figure = before_and_after(panels, list(self.alignments))
        if path is not None:
            figure.savefig(path, dpi=150)
        return figure

    def align(
        self,
        signals: Any,
        sampler: SamplerSettings | None = None,
        *,
        overlap: Overlap = "auto",
        errors: Any = None,
        weights: Any = None,
        anchors: Any = None,
        seed: int = 0,
        workers: Workers | None = None,
    ) -> "SignalFit":
        """Align further signals to the profile, which stays as it is. The arguments are those of `align_signals`.

        The result holds this fit's signals and then the new ones, so that positions can be carried between them. A new
        signal replaces one of its name, and those that come without names are numbered on. `overlap` says whether
        they cover the profile's whole range, and `anchors` may name this fit's landmarks.
        """
        if self._classes is None:
            raise ValueError("this fit was made with your own classes, which a file does not hold: fit it again")
        check_overlap(overlap)
        data, notes = read(signals, errors, weights, anchors, first_number=len(self.alignments))
        draws = len(next(iter(self.alignments.values())).draws)
        arguments = self._classes, sampler or SamplerSettings(draws=draws, learning_draws=30), overlap, seed
        with one_thread(), naming_conflicts(data):
            new, cautions = align_new(data, self.profile, self._predictive, *arguments, workers or Workers())
        records = {each.name: restore_given_units(new.alignments[each.name], each, self._classes) for each in data}
        announce(notes + cautions)
        return dataclasses.replace(
            self,
            alignments={**self.alignments, **new.alignments},
            warnings=(*self.warnings, *notes, *cautions),
            _records={**self._records, **records},
        )

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write one `.npz` file of plain arrays, which `sagpr.load` opens.

        Raises:
            FileExistsError: If there is one, and `overwrite` is not set.
            OSError: If it cannot be written. The message says where a copy was kept instead.
        """
        file = Path(path)
        if file.is_dir() or (file.exists() and not overwrite):
            raise FileExistsError(f"{file} exists. Give another name{'' if file.is_dir() else ', or overwrite=True'}.")
        try:
            write_fit(self, file)
        except OSError as error:
            kept = rescue(file, lambda folder: write_fit(self, folder / file.name))
            advice = f"sagpr.load opens the copy kept as {kept / file.name}" if kept else "Save it on another disk."
            raise save_error(file, error, advice) from error

    def __repr__(self) -> str:
        count = len(self.warnings)
        return f"{super().__repr__()[:-1]}, {count or 'no'} warning{'s' * (count != 1)})"


def write_fit(fit: SignalFit, path: Path) -> None:
    """Write a fit as `SignalFit.save` does, but overwrite any file, and keep no copy elsewhere if that fails."""
    own = fit._classes != ModelClasses()
    extra = {"choices": dataclasses.asdict(fit.choices), "warnings": fit.warnings, "own_classes": own}
    storage.write(path, fit, fit._records, fit._predictive, extra)


def load(path: str | os.PathLike[str]) -> SignalFit:
    """Open what `SignalFit.save` wrote. Nothing in the file is run.

    Its profile comes back as a table, and each signal with the default transition. If the fit was made with your own
    classes, everything works but `align`.

    Raises:
        ValueError: If the file is not a fit, is damaged, or is from a newer release.
    """
    return SignalFit(**storage.read(Path(path)))
