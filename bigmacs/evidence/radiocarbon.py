"""Radiocarbon dates, and their calibration one by one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bigmacs.arrays import Floats, Mask, Words
from bigmacs.data import CalibratedDate, activity, calibrate
from bigmacs.data.curve_names import CHOICES, ZONES, is_atmospheric, is_marine, recipe, reservoir_share
from bigmacs.errors import InputError
from bigmacs.evidence.findings import KYR_AS_YEARS, YEARS_AS_KYR, CoreView, Findings, most, rows
from bigmacs.evidence.kind import Kind, Listing
from bigmacs.evidence.table import DEPTH_SPREAD_SUMMARY, Samples
from bigmacs.phrases import interval

# The Student-t (a, b) that the MATLAB program's `C14_ages` tables use, whatever the model.
_TABLE_STUDENT_T = (3.0, 4.0)
# A date within this many σ of a curve's young end is an ordinary measurement of a young sample.
_REACH = 2
_NAME_A_ZONE = (
    f" To use it, name the site's zone ({', '.join(ZONES)}) with `post_bomb` (--post-bomb), or as the date's curve."
)
_NO_MARINE_ZONE = (
    " This curve has no post-bomb part. If the sample is marine, give it as a calendar age after 1955. If it is from "
    f"land, give its zone ({', '.join(ZONES)}) as its curve, or with `post_bomb` (--post-bomb) and IntCal20 or SHCal20."
)
# The reservoir ages (kyr) that older papers take off whole: the traditional 400 years, and its regional variants.
_TOTAL_RESERVOIR = (0.35, 0.5)
# Heaton et al. (2023) advise against Marine20 as it stands outside about 40°S to 40°N, before the Holocene (ka).
_POLAR, _HOLOCENE = 40.0, 11.5


def _standard_names(curve: str | Sequence[str]) -> Words:
    """The curves' names in standard spelling. The string dtype is never narrowed, since checkpoints hash its bytes."""
    given = np.asarray(curve, dtype=str)
    spelled = np.array([str(recipe(name) or name) for name in given.ravel().tolist()], dtype=str)
    return spelled.astype(np.promote_types(spelled.dtype, given.dtype)).reshape(given.shape)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Radiocarbon(Samples):
    """Radiocarbon dates: the 14C age and its 1σ error, ΔR and its 1σ error (all in kyr), and the curve's name.

    The curve is `custom` or any name that `Curve.named` takes. A sample lies anywhere within its `thickness` about
    its depth, give or take a 1σ `depth_error` (both in m). `reported` is `age`, or the unit given to `from_f14c`.
    """

    label = "radiocarbon"
    age: Floats
    error: Floats
    reservoir: Floats
    reservoir_error: Floats
    curve: Words
    thickness: Floats
    depth_error: Floats
    reported: Words

    def __init__(
        self,
        depth: ArrayLike = (),
        age: ArrayLike = (),
        error: ArrayLike = (),
        reservoir: ArrayLike = 0.0,
        reservoir_error: ArrayLike = 0.0,
        curve: str | Sequence[str] = "Marine20",
        *,
        origin: Sequence[str] | None = None,
        thickness: ArrayLike = 0.0,
        depth_error: ArrayLike = 0.0,
        reported: str | Sequence[str] = "age",
    ) -> None:
        curves = _standard_names(curve)
        self._fill(origin, depth, age, error, reservoir, reservoir_error, curves, thickness, depth_error, reported)
        self._require((self.error >= 0) & (self.reservoir_error >= 0), "an error cannot be negative")
        known = np.array([name == "custom" or recipe(name) is not None for name in self.curve.tolist()], dtype=bool)
        self._require(known, f"the curve must be one of custom, {CHOICES}")
        self._require(np.isin(self.reported, ("age", *activity.MODERN)), "reported must be age, F14C or pMC")

    @classmethod
    def from_f14c(cls, depth: ArrayLike, value: ArrayLike, error: ArrayLike, unit: str = "F14C", **rest: Any) -> Self:
        """Make radiocarbon dates from activities: each `value` and its 1σ `error`, in `F14C` or `pMC`.

        The `rest` are the constructor's other arguments, by keyword. ΔR is in kyr there too.
        """
        unit = activity.unit_named(unit)
        given = cls(depth, value, error, **rest)
        for origin, measured in zip(given.origin, given.age, strict=True):
            if problem := activity.impossible(measured, unit):
                raise InputError(f"{origin}: {measured:g} {unit} {problem}.")
        age, error = activity.to_age(given.age, given.error, unit)
        return given._with(**given.columns() | {"age": age, "error": error, "reported": unit})

    @property
    def offset(self) -> Floats:
        """The offset (kyr) of each date from its curve: ΔR, or on a mixed curve the marine share of ΔR."""
        return self.reservoir * self._reservoir_shares()

    @property
    def offset_error(self) -> Floats:
        """The 1σ error (kyr) of what ΔR adds to each date's curve."""
        return self.reservoir_error * self._reservoir_shares()

    def _reservoir_shares(self) -> Floats:
        return np.array([reservoir_share(name) for name in self.curve.tolist()])


class RadiocarbonKind(Kind[Radiocarbon]):
    name, table, left_out_by = "radiocarbon", Radiocarbon, "d18o"
    is_dating, in_slump = True, "reworked"
    summary = {"age": "{} 14C kyr", "reservoir": "ΔR {} kyr", **DEPTH_SPREAD_SUMMARY, "curve": "{}"}

    def check_units(self, dates: Radiocarbon, findings: Findings) -> None:
        """Refuse the dates if most ages, errors or ΔR suggest a mix-up of years and kyr. `usable` drops lone dates."""

        def fractional(kyr: Floats) -> Mask:
            return (np.abs(kyr) < 0.003) & (np.abs(kyr * 1000 - np.round(kyr * 1000)) > 1e-6)

        tiny_age = (dates.age > 0) & (dates.age < 0.06) & (dates.error < 0.005)
        tiny_error = (dates.error > 0) & (dates.error < 0.003)
        for what, values, wrong, question in (
            ("a radiocarbon age", dates.age, dates.age > 100, YEARS_AS_KYR),
            ("a radiocarbon age", dates.age, tiny_age, KYR_AS_YEARS),
            ("an error", dates.error, dates.error >= 10, YEARS_AS_KYR),
            ("an error", dates.error, tiny_error, KYR_AS_YEARS),
            ("ΔR", dates.reservoir, np.abs(dates.reservoir) > 8, YEARS_AS_KYR),
            ("ΔR", dates.reservoir, fractional(dates.reservoir), KYR_AS_YEARS),
            ("a ΔR error", dates.reservoir_error, dates.reservoir_error > 4, YEARS_AS_KYR),
            ("a ΔR error", dates.reservoir_error, fractional(dates.reservoir_error), KYR_AS_YEARS),
        ):
            if not wrong.any():
                continue
            origins, value = dates.origin[wrong], values[wrong][0]
            if most(wrong[values != 0]):
                shown = f"{value:g} kyr" if question == YEARS_AS_KYR else f"{1000 * value:g} years"
                raise findings.refusal(f"{rows(origins[:3])}: {what} of {shown} is not possible. {question}")
            if what != "a radiocarbon age":
                findings.warn_of(origins, f"{what} of {value:g} kyr is unlikely. {question}")

    def usable(self, dates: Radiocarbon, findings: Findings) -> Radiocarbon:
        """The dates within the 14C range of their calibration curves. Any other is dropped, with a warning."""
        core, keep = findings.core, np.ones(len(dates), dtype=bool)
        ages, errors = dates.age - dates.offset, np.hypot(dates.error, dates.offset_error)
        for index, origin in enumerate(dates.origin):
            curve, age, error, advice = core.curve(str(dates.curve[index])), ages[index], errors[index], ""
            young, old = curve.mean.argmin(), curve.mean.argmax()
            start, end = (f"{curve.name} ({1000 * curve.mean[i]:,.0f} 14C years)" for i in (young, old))
            if dates.age[index] < 0 <= curve.mean[young]:
                keep[index], problem = False, "is post-bomb"
                advice = _NAME_A_ZONE if is_atmospheric(curve.name) else _NO_MARINE_ZONE
            elif age < curve.mean[young] - _REACH * np.hypot(error, curve.sigma[young]):
                keep[index], problem = False, f"is, after ΔR, younger than the start of {start}"
            elif age > curve.mean[old]:
                keep[index], problem = False, f"is, after ΔR, older than the end of {end}"
            elif age < curve.mean[young]:
                problem = f"is younger than the start of {start}, but within its errors. It is kept, as near modern"
            elif age + _REACH * error > curve.mean[old]:
                problem = f"is within its errors of the end of {end}. It is kept, but the sample may be older"
            else:
                continue
            outcome = "" if keep[index] else ". It cannot be calibrated, and is set aside"
            findings.warn(f"{origin}: the date of {_as_reported(dates, index)} {problem}{outcome}.{advice}")
        kept = dates[keep]
        findings.warn_of(kept.origin[kept.error == 0], "the error is 0, so only those of the curve and of ΔR count.")
        return kept

    def note_oddities(self, dates: Radiocarbon, findings: Findings) -> None:
        """Warn of a ΔR that looks like a whole reservoir age, and of glacial marine dates from a polar site."""
        marine = np.array([is_marine(name) for name in dates.curve.tolist()], dtype=bool)
        whole = marine & looks_like_total_reservoir(dates.reservoir)
        if most(whole[marine]):
            doubt = total_reservoir_warning(float(np.median(dates.reservoir[whole])), dates.curve[whole][0])
            findings.warn_of(dates.origin[whole], doubt)
        latitude = findings.core.site.latitude or 0
        if abs(latitude) > _POLAR and (glacial := marine & (rough_ages(findings.core)[0] > _HOLOCENE)).any():
            findings.warn(
                f"{rows(dates.origin[glacial])}: {dates.curve[glacial][0]} is not made for polar sites in glacial "
                f"times, and this one is at latitude {abs(latitude):g}°{'N' if latitude > 0 else 'S'}, beyond "
                f"{_POLAR:g}°. Before {_HOLOCENE:g} ka, sea ice may have raised the reservoir age by up to about 1,000 "
                "years. Give these dates a larger ΔR and a wider error, as Heaton et al. (2023, Radiocarbon 65) do."
            )

    def listing(self, dates: Radiocarbon, core: CoreView, places: int) -> Listing:
        calibrated, are_ages = calibrate_core(core), dates.reported == "age"
        measured = [
            f"{dates.age[row]:.3f} ± {dates.error[row]:.3f}" if is_age else _as_reported(dates, row)
            for row, is_age in enumerate(are_ages)
        ]
        alone = [
            "† " * date.truncated + interval(date.quantile([0.5, 0.025, 0.975]), places) if date else "off the curve"
            for date in calibrated
        ]
        columns = {
            "¹⁴C age ± 1σ (kyr)" + ", or as reported" * (not are_ages.all()): measured,
            "ΔR ± 1σ (kyr)": map("{:.3f} ± {:.3f}".format, dates.reservoir, dates.reservoir_error),
            "Curve": dates.curve,
            "Calibrated alone (ka)": alone,
        }
        footnote = (
            "Medians, with 95% intervals. Dates are calibrated alone with a Student-t (3, 4), as in Bacon, so their "
            "ranges are wider than a Gaussian calibration gives."
        )
        if any(date and date.truncated for date in calibrated):
            footnote += " † An end of the calibration curve cuts off part of this date's range."
        return Listing("Radiocarbon dates", columns, ["Curve"], "Age model{} (ka)", footnote)


def _as_reported(dates: Radiocarbon, row: int) -> str:
    """The date in `row` and its error as text, in the unit that its laboratory reported."""
    if (unit := str(dates.reported[row])) == "age":
        return f"{1000 * dates.age[row]:,.0f} ± {1000 * dates.error[row]:,.0f} 14C years"
    value, error = activity.from_age(dates.age[row], dates.error[row], unit)
    return f"{value:.6g} ± {error:.4g} {unit}"


def looks_like_total_reservoir(reservoir: ArrayLike) -> Mask:
    """Whether each ΔR (kyr) has the size of a total marine reservoir age R, and so may be one by mistake."""
    return np.greater_equal(reservoir, _TOTAL_RESERVOIR[0]) & np.less_equal(reservoir, _TOTAL_RESERVOIR[1])


def total_reservoir_warning(reservoir: float, curve: str) -> str:
    """The warning for a ΔR (kyr) on a marine `curve` that is the size of a total reservoir age R."""
    return (
        f"a ΔR of {1000 * reservoir:.0f} years looks like a whole reservoir age, which {curve} already holds, so the "
        "ages may be centuries too young. If it is one, take it off on an atmospheric curve: keep it as ΔR, and set "
        "`curve` (--curve) to IntCal20. Or give the site's ΔR for the marine curve in its place."
    )


def calibrate_core(core: CoreView) -> list[CalibratedDate | None]:
    """Calibrate each of a core's radiocarbon dates alone, with a Student-t (3, 4). None if beyond its curve's range."""
    dates = core.tables()["radiocarbon"]
    return [_calibrate_row(core, dates, row, _TABLE_STUDENT_T) for row in range(len(dates))]


def _calibrate_row(core: CoreView, dates: Radiocarbon, row: int, student_t: Any) -> CalibratedDate | None:
    unit = None if dates.reported[row] == "age" else str(dates.reported[row])
    value, error = dates.age[row], dates.error[row]
    if unit:
        value, error = map(float, activity.from_age(value, error, unit))
    curve = core.curve(str(dates.curve[row]))
    offset = {"reservoir": dates.reservoir[row], "reservoir_error": dates.reservoir_error[row]}
    try:
        return calibrate(value, error, curve, **offset, student_t=student_t, unit=unit)
    except InputError:
        return None


def rough_ages(core: CoreView) -> tuple[Floats, Floats]:
    """The (calendar ages, σ) in kyr of a core's radiocarbon dates, to a few centuries, by inverting their curves."""
    dates: Radiocarbon = core.tables()["radiocarbon"]
    corrected, (age, error) = dates.age - dates.offset, np.zeros((2, len(dates)))
    for name in np.unique(dates.curve).tolist():
        curve, these = core.curve(name), dates.curve == name
        age[these] = np.interp(corrected[these], np.maximum.accumulate(curve.mean), curve.age)
        error[these] = np.interp(age[these], curve.age, curve.sigma)
    error = np.sqrt(error**2 + dates.error**2 + dates.offset_error**2)
    # The bomb's curve rises and falls, so a date on it has two ages, and this range holds both.
    for row in np.flatnonzero(age < 0).tolist():
        if date := _calibrate_row(core, dates, row, None):
            young, old = date.quantile([0.001, 0.999])
            age[row], error[row] = (young + old) / 2, (old - young) / 4
    return age, error
