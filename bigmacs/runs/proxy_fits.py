"""How well each proxy of an aligned core fits its target, and the warnings and remarks about that for the user."""

from collections.abc import Iterator, Mapping

import numpy as np
import scipy
import torch
from torch import Tensor

from bigmacs.arrays import Floats
from bigmacs.cores import Core
from bigmacs.data import DatedRecord, scale_name
from bigmacs.errors import Note
from bigmacs.evidence import ProxyTable
from bigmacs.model import depth_axis
from bigmacs.model.base import CoreSignal
from bigmacs.model.likelihoods.proxy import with_targets
from bigmacs.model.time_scales import calendar_dates
from bigmacs.results.age_model import AgeModel
from bigmacs.results.proxy_fit import LEAST_MARGIN, ProxyFit
from bigmacs.results.record_ages import is_on_scale, median_ages
from bigmacs.settings import ProfileSettings
from sagpr import outlier_probability

# A band with less coherence than this explains under a tenth of its variance, and is not counted as resolved.
_RESOLVED = 0.3
_FEWEST = 5
# A sign should win by 20 to 1.
_LEAST_SIGN_MARGIN = 3.0
# The share of a proxy that may lie beyond the dates without a warning.
_MOST_UNDATED = 1 / 3


def proxy_fits(
    signal: CoreSignal, draws: Tensor, path: Tensor, settings: ProfileSettings, model: AgeModel | None = None
) -> dict[str, ProxyFit]:
    """By name, how well each aligned proxy fits its target, given `draws` [L, N] of the ages at the signal's positions.

    The residuals are taken along `path` [N], which should lie within one mode. A proxy whose target is the time scale
    of the age `model` gets that model's median ages.
    """
    fits, positions = {}, signal.positions.cpu().numpy()
    for table, target in with_targets(signal.core):
        at, (own, _, calendar) = depth_axis.position(signal.core, table.depth), signal.proxy_matches[table.name].scale
        if model is not None and is_on_scale(model, target.name):
            after = median_ages(model, table.depth)
        else:
            median = np.interp(at, positions, np.median(draws.cpu().numpy(), axis=0))
            after = median - np.interp(median, calendar, calendar - own)
        fits[table.name] = _fit(signal, table, target, np.interp(at, positions, path.cpu().numpy()), after, settings)
    return fits


def _fit(
    signal: CoreSignal, table: ProxyTable, target: DatedRecord, latent: Floats, after: Floats, settings: ProfileSettings
) -> ProxyFit:
    """One proxy's `ProxyFit`: its fitted values at the ages `after`, and statistics of its residuals at `latent`."""
    match, at = signal.proxy_matches[table.name], depth_axis.position(signal.core, table.depth)
    channel, (own, moved, _) = match.channel.likeliest, match.scale
    matched = latent - np.interp(latent, moved, moved - own)
    coherence, used = channel.posterior_bands()
    sign = 1 if coherence[0] > 0 else -1
    resolved = (coherence.abs() > _RESOLVED) & (used >= 0.5)
    smoothing = float(channel.widths[resolved][-1] if resolved.any() else channel.widths[0])
    inside = channel.covers(channel.grid.new_tensor(latent)).cpu().numpy() > 0

    fitted, outlier = np.full(len(table), np.nan), np.zeros(len(table))
    correlation, shift, scale, drift_time = None, float(table.value.mean()), float(sign), 0.0
    smooth = _smoothed(target.age, target.value, smoothing, matched[inside]) if inside.sum() >= _FEWEST else np.zeros(1)
    if np.ptp(smooth) and np.ptp(table.value[inside]):
        knots, rises = channel.transform.knots.cpu().numpy(), channel.transform.rises
        heights = np.r_[0, rises.cumsum(0).cpu().numpy()]
        values, straight = table.value[inside], np.interp(table.value[inside], knots, heights)
        standard = sign * (smooth - smooth.mean()) / smooth.std()
        exported = sign * (_smoothed(target.age, target.value, smoothing, after[inside]) - smooth.mean()) / smooth.std()
        best, fitted[inside] = np.interp(
            straight.mean() + straight.std() * np.array([standard, exported]), heights, knots
        )
        correlation = sign * float(np.corrcoef(straight, standard)[0, 1]) if np.ptp(straight) else None
        scale = sign * float(values.std() / smooth.std())
        shift = float(values.mean() - scale * smooth.mean())
        # Where the proxy answers the target more strongly, it also scatters more.
        gain = np.diff(knots) / np.diff(heights).clip(min=1e-3 * heights[-1])
        gain = np.interp(best, knots[1:] - np.diff(knots) / 2, gain)
        residuals = (values - best) / gain.clip(min=1e-300)
        drift_time, outlier[inside] = _decorrelation_time(matched[inside], residuals), _outliers(residuals, settings)
    follows = match.channel.following(channel.grid.new_tensor(at))
    # Where the target has no data, nothing says whether the proxy follows it.
    probability = None if follows is None else float(follows.cpu().numpy()[inside | ~inside.any()].mean())
    return ProxyFit(
        name=table.name,
        sign=sign,
        sign_margin=match.sign_margin,
        margin=match.margin,
        correlation=correlation,
        shift=shift,
        scale=scale,
        smoothing=smoothing,
        drift_time=drift_time,
        weight=float(match.channel.weights @ channel.dof @ (used * resolved)) / len(table),
        share=float(match.channel.weights.mean()),
        before=np.interp(table.depth, signal.depth, match.before),
        after=after,
        fitted=fitted,
        outlier=outlier,
        probability=probability,
        follows=None if follows is None else follows.cpu().numpy(),
    )


def _smoothed(age: Floats, value: Floats, width: float, at: Floats) -> Floats:
    """A record smoothed by a Gaussian kernel of σ `width`, and interpolated `at` some increasing ages."""
    low, high = max(age[0], at[0] - 4 * width), min(age[-1], at[-1] + 4 * width)
    grid, step = np.linspace(low, high + 1e-9, 20_000, retstep=True)
    # Three boxes are as good as a Gaussian, and their cost does not grow with its width.
    smooth = np.interp(grid, age, value)
    for _ in range(3):
        smooth = scipy.ndimage.uniform_filter1d(smooth, int(min(width / step, len(grid))) * 2 + 1)
    return np.interp(at, grid, smooth)


def _decorrelation_time(age: Floats, residuals: Floats) -> float:
    """The lag (kyr) at which the `residuals`' autocorrelation falls to 1/e of its value at the first lag."""
    grid, step = np.linspace(age[0], age[-1], min(len(age), 2000), retstep=True)
    even = np.interp(grid, age, residuals)
    products = np.correlate(even - even.mean(), even - even.mean(), "full")[len(grid) - 1 :]
    return float(step * np.argmax(products[1:] < products[1] / np.e))


def _outliers(residuals: Floats, settings: ProfileSettings) -> Floats:
    """The outlier probability of each residual, about the running median over a fifth of the record."""
    residuals = residuals - scipy.ndimage.median_filter(residuals, max(_FEWEST, len(residuals) // 5), mode="mirror")
    sigma = max(np.quantile(np.abs(residuals), 0.683), 1e-3 * np.abs(residuals).max(), 1e-300)
    scores = torch.from_numpy(residuals / sigma)
    return outlier_probability(scores, settings.outlier_prior, settings.outlier_offset).numpy()


def proxy_notes(core: Core, fits: Mapping[str, ProxyFit]) -> Iterator[Note]:
    """The warnings and remarks for the user about each of a core's proxies that is in `fits`."""
    for table, target in with_targets(core):
        if found := fits.get(table.name):
            yield from (Note(text, core.name) for text in _warnings(core, table, target, found))
            yield from (Note(text, core.name, "info") for text in _remarks(table, scale_name(target.name), found))


def _warnings(core: Core, table: ProxyTable, target: DatedRecord, found: ProxyFit) -> Iterator[str]:
    """Warnings that a proxy lies outside its target, may match by chance or with the wrong sign, or lacks dates."""
    name, inside = scale_name(target.name), np.isfinite(found.fitted)
    if inside.sum() < _FEWEST:
        yield (
            f"Its {table.name} lies at {found.after[0]:.4g} to {found.after[-1]:.4g} ka, outside {name} "
            f"({target.age[0]:g} to {target.age[-1]:g} ka), so it says nothing of the ages."
        )
    elif found.margin is not None and found.margin < LEAST_MARGIN:
        other = "the sign and the target"
        if found.sign_margin is not None:
            other = "the target, give the sign if you know it, which halves the false matches to beat"
        yield (
            f"Its {table.name} fits {name} no better than it does a reversed or shifted copy, or nothing at "
            f"all (log evidence {found.margin:+.1f}), so the match may be chance. The intervals allow for that, but "
            f"the medians lean on it. Check {other}."
        )
    elif found.sign_margin is not None and found.sign_margin < _LEAST_SIGN_MARGIN:
        yield (
            f"The evidence barely chose the sign of its {table.name} ({found.sign:+d}, by a log evidence of "
            f"{found.sign_margin:.1f}), so the intervals allow for both. Give the sign."
        )
    if found.follows is not None and (astray := table.depth[inside & (found.follows < 0.5)]).size:
        yield (
            f"Its {table.name} probably does not follow {name} at {len(astray)} of its {len(table)} values, between "
            f"{astray[0]:g} and {astray[-1]:g} m. The ages there rest mostly on its other data."
        )
    # Where nothing else dates a proxy, a change of rate can pass for a skipped event.
    dated = np.r_[calendar_dates(core)[0], core.ties.depth, core.d18o.depth]
    beyond = (table.depth < dated.min(initial=np.inf)) | (table.depth > dated.max(initial=-np.inf))
    if (share := (beyond & inside).mean()) > _MOST_UNDATED:
        yield (
            f"{share:.0%} of its {table.name} lies beyond its dates. There it can slip by whole events, and a "
            "good match can be missed. Look at its figure, and give a rough age near each end."
        )


def _remarks(table: ProxyTable, target: str, found: ProxyFit) -> Iterator[str]:
    """Remarks on whether a proxy rises or falls with its `target`, and on values beyond the target's ages."""
    if found.sign_margin is not None:
        relation = f"rises with {target}" if found.sign > 0 else f"falls as {target} rises"
        yield (
            f"The evidence chose the sign {found.sign:+d} for its {table.name}, which {relation}, "
            f"by a log evidence of {found.sign_margin:.1f}."
        )
    if _FEWEST <= (inside := np.isfinite(found.fitted).sum()) < len(table):
        values = f"{len(table) - inside} values of its {table.name} lie"
        if found.is_stacked:
            yield f"{values} where no other core has any, so the stack is theirs alone there and cannot date them."
        else:
            yield f"{values} outside {target}, and date nothing."
