"""How one proxy of a core fits its target."""

from dataclasses import dataclass

from bigmacs.arrays import Floats

# A match that is less than e times as likely as a false one is no better.
LEAST_MARGIN = 1.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ProxyFit:
    """The fit of one proxy to its target. Each array has a value for each of the proxy's rows that was used.

    Attributes:
        name: The proxy's name.
        sign: 1 if the proxy rises as its target rises, and -1 if it falls.
        sign_margin: The log evidence by which that sign beat the other. None if the sign was given.
        margin: The log evidence by which the target beat the best of its reversed and shifted copies. Near 0 or below,
            the match may well be chance. None if the target is a stack that this proxy helped to build.
        correlation: The correlation of the monotonely transformed values with the smoothed target. None if too few lie
            within the target's ages.
        shift: The proxy is roughly `scale` times the target, plus this.
        scale: The factor from the target's units to the proxy's, with the sign.
        smoothing: The σ (kyr) over which the target is averaged to match the proxy's resolution.
        drift_time: The e-folding time (kyr) of the autocorrelation of the proxy's offset from the target.
        weight: A value's weight in the frequency bands that cohere with the target, where an independent one has 1.
        share: The factor in `weight` that allows for errors shared with the core's other records: 1 if those are
            independent, and 0.5 if one is a copy of this proxy.
        before: The ages (kyr) before aligning: from the core's dates alone, or on a straight line if it has none.
        after: The median ages (kyr) on the time scale of this proxy's own target. If the model's ages are on that
            scale, they are its medians. In a result of `3e7842a` they are those of the likeliest alignment, before the
            lag and the scale's error were allowed for; its figures and tables use the model's medians where they can.
        fitted: What the smoothed target predicts at the ages `after`, in the proxy's units, without the drifting
            offset. NaN where the target has no data.
        outlier: The probability that a value is an outlier, such as a peak that the target lacks.
        probability: The posterior probability that the proxy follows its target: the mean of `follows` over the
            rows within the target's ages. None if the proxy helped to build its stack, and in a result of a
            release up to `3e7842a`.
        follows: The posterior probability that the proxy follows its target at each row's depth. None likewise.
    """

    name: str
    sign: int
    sign_margin: float | None
    margin: float | None
    correlation: float | None
    shift: float
    scale: float
    smoothing: float
    drift_time: float
    weight: float
    share: float
    before: Floats
    after: Floats
    fitted: Floats
    outlier: Floats
    probability: float | None = None
    follows: Floats | None = None

    @property
    def is_stacked(self) -> bool:
        """Whether the proxy helped to build its target, a stack. Then `fitted` is NaN where no other core has data."""
        return self.margin is None

    def __repr__(self) -> str:
        fit = "" if self.correlation is None else f", correlation {self.correlation:.2f}"
        margin = "" if self.margin is None else f", margin {self.margin:.1f}"
        probability = "" if self.probability is None else f", probability {self.probability:.2f}"
        return f"ProxyFit({self.name!r}, sign {self.sign:+d}{fit}{margin}{probability})"
