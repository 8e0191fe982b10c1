"""A core as a signal to align: the base class of every model, and all that a run asks of one."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import ClassVar, Self

import numpy as np
from torch import Tensor

from bigmacs.arrays import Floats
from bigmacs.cores import Core, calendar_ages
from bigmacs.data import Stack
from bigmacs.errors import InputError, Note
from bigmacs.evidence import D18O, Ages, Depths, TieTable
from bigmacs.model import depth_axis
from bigmacs.model.likelihoods.ages import UncertainDepths, age_emission
from bigmacs.model.likelihoods.d18o import D18OEmission
from bigmacs.model.likelihoods.proxy import ProxyMatch
from bigmacs.model.likelihoods.radiocarbon import DateEmission
from bigmacs.model.likelihoods.ties import TieEmission
from bigmacs.model.tie_points import TiePoints
from bigmacs.model.time_scales import SmoothError, SourceErrors
from bigmacs.results.age_model import AgeModel
from bigmacs.results.scatter import Scatter
from bigmacs.settings import ModelSettings, Settings
from sagpr import Emission, ProductEmission, Profile, Signal, Transition
from sagpr.extension import feasible

# With no age at all, the top lies about this close to the youngest age allowed (kyr, one σ): a tenth of a cycle.
TOP_SIGMA = 10.0
# Modes closer than this (kyr) are the calibration curve's wiggles, and the interval describes them well.
SEPARATE_MODES = 1.0
# The oldest age there is for a core that no stack or setting bounds (kyr).
_NO_LIMIT = 2e5
# Ages stop at 1950, as most curves do. Other ages and curves may reach into the decades since, but no further (kyr).
_TODAY = -0.1


class CoreSignal(Signal, ABC):
    """One checked core under one model. Its latent values are ages (kyr), and its positions are depths less slumps.

    Attributes:
        leave_out: Whether a stack's cores get their final draws against the stack of the other cores.
        has_lag: Whether a random lead or lag of the δ18O is added to the finished draws.
        refits_shift: Whether the δ18O's shift and scale are learned again when a stretch is dated by it alone.
        seconds_per_position: The approximate cost of one alignment: by dates alone, and with a record to align.
        most_scatter: The σ of the δ18O's residuals, in σ of the stack, above which the fit is called bad.
        past_the_stack: For a warning: the fate of a core that is older, and of one that is younger, than its stack.
        depth: The depths to date.
        columns: The column of the draws that holds each depth.
        assumption: If the core has no age of any kind, what is assumed of its top, in words.
        priors_name: The name of the model's fitted constants, if it has any.
        delta_r_response: [N] (kyr): each age's change per σ of the common ΔR error, if that is added to the draws.
        source_errors: The lags of its records and the errors of their time scales, if `prepare` estimated them.
        own_scale: The name and any error of the time scale that its ages are given on, if a proxy or ties set it.
        proxy_matches: By name, what was learned of each proxy.
    """

    leave_out: ClassVar[bool]
    has_lag: ClassVar[bool]
    refits_shift: ClassVar[bool]
    seconds_per_position: ClassVar[tuple[float, float]]
    most_scatter: ClassVar[float]
    past_the_stack: ClassVar[tuple[str, str]]
    bounds: tuple[float, float]
    d18o: D18OEmission | None
    ties: TieEmission | None
    tie_points: TiePoints
    assumption: str | None
    priors_name: str | None = None
    delta_r_response: Floats | None = None
    source_errors: SourceErrors | None = None
    own_scale: tuple[str, SmoothError | None] | None = None

    def __init__(
        self,
        core: Core,
        settings: ModelSettings,
        transition: Transition,
        dates: list[DateEmission],
        others: Sequence[Emission],
        d18o: D18OEmission | None,
        depth: Floats,
    ) -> None:
        """The channels are the radiocarbon `dates`, the `others`, among which is the `d18o`, and the ties."""
        at = depth_axis.position(core, depth)
        ties = TieEmission(depth_axis.position(core, core.ties.depth), core.ties) if len(core.ties) else None
        emission = ProductEmission(*dates, *others, *filter(None, [ties]))
        super().__init__(core.name, transition, emission, at, age_bounds(core))
        self.core, self.settings, self.dates = core, settings, dates
        self.depth, self.columns = depth, np.searchsorted(self.positions.numpy(), at)
        self.proxy_matches: dict[str, ProxyMatch] = {}
        # Plain assignment would register the channels a second time, and a checkpoint would hold them twice.
        vars(self).update(d18o=d18o, ties=ties)

    @classmethod
    @abstractmethod
    def build(cls, core: Core, stack: Stack | None, settings: Settings, notes: list[Note]) -> Self:
        """The signal of a checked core. A message is added to `notes` for any input that the model cannot use."""

    @staticmethod
    def unused_setting_notes(settings: Settings) -> Iterable[Note]:
        """A message to the user for each setting of the run that was changed but has no effect on this model."""
        return ()

    @abstractmethod
    def for_core(self, core: Core, stack: Stack | None) -> Self:
        """A new signal for another `core`, under the same model and settings, on the same device."""

    def check_limits(self, profile: Profile) -> None:
        """Raise an `ImpossibleAlignmentError` if the core's hard limits on age cannot all be met."""
        feasible(self, profile)

    def needs_preparing(self, stack: Stack | None) -> bool:
        """Whether `prepare` has any work to do before the core is aligned to this fixed stack."""
        return False

    def prepare(self, stack: Stack | None, settings: Settings, keys: tuple[object, ...], rebuilt: bool = False) -> Self:
        """The signal ready for its final alignment, after any preliminary ones that the model needs, seeded by `keys`.

        A stack that is to be `rebuilt` keeps its ages. It may raise an `ImpossibleAlignmentError`.
        """
        return self

    @abstractmethod
    def likeliest_mode(self, draws: Tensor, ages: Floats, most: int) -> tuple[Tensor, float | None, float | None]:
        """Up to `most` `draws` of the likeliest mode, and its mean distance (kyr) and log odds to the runner-up.

        `ages` are the published ages of the same draws. A figure is None if no rival mode gives it.
        """

    @staticmethod
    @abstractmethod
    def diagnose(model: AgeModel) -> Iterator[str]:
        """Warnings for the user if this model's fit did not converge, or its posterior has several modes."""

    def warn_of_collapse(self, effective_particles: float) -> None:
        """Emit no Python warning of particle degeneracy: the result's notes report it."""

    @abstractmethod
    def plausible_ages(self) -> Floats | None:
        """[2, N]: the least and the greatest plausible age at each position by the dates alone, if they give a rate."""

    @abstractmethod
    def average_rate(self) -> Floats:
        """The fitted average sedimentation rate (m/kyr) at each of `depth`."""

    @abstractmethod
    def scatter(self) -> Scatter:
        """The error distribution of the core's radiocarbon dates, with its parameters in the latest draws."""

    def regime_matrix(self) -> Floats | None:
        """[4, 3]: the initial and transition probabilities of the sedimentation regimes, if the model has regimes."""
        return None

    def fitted_constants(self) -> Sequence[float]:
        """The model's constants that come from a file and not from the settings. A checkpoint records them."""
        return ()

    def earlier_digests(self, digest: Callable[[Floats], str]) -> Collection[str]:
        """What checkpoints of earlier formats may hold in place of the `digest` of the `fitted_constants`."""
        return ()

    def seconds(self) -> float:
        """The approximate time (s) to align the core, once and again per proxy. It decides whether to start workers."""
        by_dates, with_record = self.seconds_per_position
        each = by_dates if self.d18o is None and not self.core.aligned else with_record
        return each * (len(self.positions) + 50) * (1 + len(self.core.aligned))

    def set_slopes(self, path: Floats) -> None:
        """Convert each sample's depth uncertainty into an age uncertainty, by the slope of the ages `path` [N]."""
        for channel in self.emission.channels():
            if isinstance(channel, UncertainDepths) and channel.depth_sigma.any():
                channel.set_slopes(self.slopes(path, channel.positions.cpu().numpy(), channel.depth_sigma))

    def slopes(self, path: Floats, middle: Floats, sigma: Floats) -> Floats:
        """The slope (kyr per m) of the ages `path` across each sample, at `middle` ± √3 `sigma` (m), less hiatuses."""
        at = self.positions.cpu().numpy()
        elapsed = np.r_[0, np.cumsum(np.diff(path) * (np.diff(at) > 2 * depth_axis.HIATUS_THICKNESS))]
        top, bottom = (np.clip(middle + side * math.sqrt(3) * sigma, at[0], at[-1]) for side in (-1, 1))
        return (np.interp(bottom, at, elapsed) - np.interp(top, at, elapsed)) / (bottom - top).clip(min=1e-12)

    def dates_only(self, depths: Floats) -> Self:
        """The signal of the same core without its δ18O, proxies and ties, to be dated at `depths` too."""
        core = self.core.with_tables(d18o=D18O(), proxies=(), ties=TieTable(), extra_depths=Depths(depths))
        return self.for_core(core, None)

    def initial_path(self, rate: float) -> Floats:
        """Ages at the positions, interpolated between the tie points and extrapolated at this `rate` (kyr per m)."""
        at = self.positions.cpu().numpy()
        return self.tie_points.path(at, rate) + depth_axis.missing_time(self.core, at)

    def initial_window(self, rate: float) -> Floats:
        """[2, N]: the range of ages around `initial_path` to search first."""
        width = self.tie_points.half_width(self.positions.cpu().numpy(), rate) + 4 * self.core.hiatuses.error.sum()
        return self.initial_path(rate) + np.array([[-1], [1]]) * width


def age_bounds(core: Core) -> tuple[float, float]:
    """The least and the greatest age (kyr) that any part of the core may have."""
    ages, curves = calendar_ages(core), [core.curve(name).age[0] for name in set(core.radiocarbon.curve)]
    own, youngest = core.settings, max(_TODAY, min([0.0, *curves, *(ages.age - 4 * ages.error)]))
    return youngest if own.min_age is None else own.min_age, _NO_LIMIT if own.max_age is None else own.max_age


def youngest_top(core: Core, stack: Stack | None, top: float) -> Ages:
    """For a core with no two-sided age: a wide prior age at its `top`, as young as its targets and limits allow."""
    starts = [each.target.age[0] for each in core.aligned if each.target]
    starts += [stack.age[0]] if stack is not None and len(core.d18o) else []
    if not starts:
        needs = "δ18O, a proxy with a target, a date or a two-sided age"
        raise InputError(f"{core.name}: there is nothing to date it by. It needs {needs}.")
    ages = calendar_ages(core)
    floors = ages.age[(ages.kind == "older_than") & (ages.depth <= top)]
    return Ages([top], max(min(starts), age_bounds(core)[0], *floors), TOP_SIGMA)


def assumed_top(core: Core, top: Ages) -> tuple[Emission, str, TiePoints]:
    """The channel of an assumed age for the core's `top`, that assumption in words, and the tie points with it."""
    channel = age_emission(depth_axis.position(core, top.depth), top)
    channel.assumed = True
    words = f"its top ({top.depth[0]:g} m) is assumed to lie within about {TOP_SIGMA:g} kyr of {top.age[0]:g} ka"
    return channel, words, TiePoints.of(core.with_tables(ages=top))


def no_rate(core: Core) -> InputError:
    """The error that refuses a core whose dates give no average rate, if its model needs one to start from."""
    return InputError(
        f"{core.name}: its dates give no sedimentation rate, because they lie at one depth, are reversed or "
        "do not differ beyond their errors. Add a date, or set core.sedimentation_rate (m/kyr)."
    )
