"""How each of a core's proxies fits its target, in plain words."""

from collections.abc import Iterator

import numpy as np

from bigmacs.cores import ProxyTable
from bigmacs.data.stacks import scale_name
from bigmacs.data.targets import DatedRecord
from bigmacs.report.wording import in_log_evidence, two_figures
from bigmacs.results.age_model import OUTLIER, AgeModel
from bigmacs.results.proxy_fit import LEAST_MARGIN, ProxyFit


def proxy_diagnostics(model: AgeModel, proxy: ProxyTable) -> list[tuple[str, str]]:
    """A topic and a few sentences for each diagnostic of an aligned proxy."""
    fit, target = model.proxy_fits[proxy.name], proxy.target
    assert target is not None
    topics = {
        "Target": _target(model, target, fit),
        "Sign": _sign(fit),
        "Match": _match(fit),
        "Resolution": _resolution(fit),
        "Weight": _weight(fit),
    }
    return [(topic, " ".join(sentences)) for topic, sentences in topics.items()]


def _target(model: AgeModel, target: DatedRecord, fit: ProxyFit) -> Iterator[str]:
    yield f"It is {scale_name(target.name)}, which spans {target.age[0]:.4g} to {target.age[-1]:.4g} ka."
    inside = np.isfinite(fit.fitted)
    if not inside.all():
        where = "where other cores have values too" if fit.is_stacked else "within those ages"
        lie = "lies" if inside.sum() == 1 else "lie"
        yield f"{inside.sum():,} of the {len(inside):,} values {lie} {where}, and the rest are not aligned to it."
    if (error := target.scale_error) is None:
        yield "It states no age error."
    else:
        here = error.sigma[error.age.searchsorted(fit.after).clip(max=len(error.age) - 1)]
        kind = "adds up with age" if error.kind == "counted" else "varies smoothly"
        yield f"Its own age error {kind}, and is up to {two_figures(here.max())} kyr (1σ) along this core."
    if model.time_scale is not None and model.time_scale.name != target.name:
        yield f"This figure is on its scale, and the core's tables are on that of {scale_name(model.time_scale.name)}."


def _sign(fit: ProxyFit) -> Iterator[str]:
    relation = f"The proxy {'rises' if fit.sign > 0 else 'falls'} as the target rises"
    if fit.sign_margin is None:
        yield f"{relation}, as was given."
        return
    yield f"{relation}. The data chose that sign, by {in_log_evidence(fit.sign_margin)}."


def _match(fit: ProxyFit) -> Iterator[str]:
    if fit.correlation is not None:
        yield f"The proxy's correlation with the smoothed target is {fit.correlation:.2f}."
        yield "That alone proves little, since aligning raises it for any two records."
    if fit.margin is not None:
        outcome = "beat" if fit.margin > 0 else "lost to"
        yield (
            f"The target {outcome} the best of its reversed and shifted copies by {abs(fit.margin):.1f} in log "
            f"evidence. A match that wins by less than {LEAST_MARGIN:g} may well be chance."
        )
    count = int((fit.outlier > OUTLIER).sum())
    outliers = "is more likely an outlier" if count == 1 else "are more likely outliers"
    yield f"{count:,} of the {len(fit.outlier):,} values {outliers} than not."


def _resolution(fit: ProxyFit) -> Iterator[str]:
    yield f"The target is averaged over {two_figures(fit.smoothing)} kyr (1σ) to match the proxy."
    if fit.drift_time:
        yield f"The proxy's offset from the target changes over about {two_figures(fit.drift_time)} kyr."


def _weight(fit: ProxyFit) -> Iterator[str]:
    yield f"Each value has a weight of {two_figures(fit.weight)} in the match, where an independent one has 1."
    if fit.share < 0.995:
        yield f"That is {fit.share:.0%} of its weight alone, so that what other records also say counts once."
    if fit.weight >= 1.05:
        yield "A weight above 1 means that neighbours' errors are even less alike than those of white noise."
