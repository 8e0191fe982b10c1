"""Align one signal to a profile: Monte Carlo EM for its parameters, then draws of its alignment."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from sagpr.emissions.base import Emission
from sagpr.inference.base import Sample
from sagpr.inference.diagnostics import collapsed
from sagpr.inference.posterior import sample_posterior, smoother_for
from sagpr.inference.windows import ImpossibleAlignmentError, PathSummary, feasible, recent_summary, summarise
from sagpr.numerics.tensors import Values, as_float64, copy_of, seeded
from sagpr.profiles.base import Profile
from sagpr.runtime.threads import one_thread
from sagpr.settings import SamplerSettings
from sagpr.signal import Signal

_TRIAL_ITERATIONS = 2
# A start this far behind the best in log evidence, per 100 positions and at least, is not pursued.
# Before its first M-step it may be three times as far behind.
_HOPELESS, _FIRST_LENIENCE = 25.0, 3
# EM has settled when the mean path moves by less than this many σ, plus so many Monte Carlo standard errors.
_SETTLED_SIGMAS, _SETTLED_ERRORS = 0.1, 1.5


@dataclass(frozen=True, repr=False)
class Alignment:
    """The posterior alignment of one signal.

    Attributes:
        signal: A copy of the signal, with its learned parameters.
        draws: [L, N]: independent draws of the latent value at each of `signal.positions`.
        log_evidence: The log marginal likelihood, under the parameters that the draws were made with.
        acceptance: The share of Metropolis-Hastings moves accepted.
        iterations: The EM iterations run; if there was nothing for EM to learn, the passes of the smoother.
        converged: Whether EM met its stopping rule; without EM, whether the last windows held the draws.
        candidates: How many joint values of the signal's unknowns were summed over.
        effective_particles: From the particle smoother, the effective number of particles behind the draws, on the
            stretch of positions where it is least. Otherwise None.
    """

    signal: Signal
    draws: Tensor
    log_evidence: float
    acceptance: float
    iterations: int
    converged: bool
    candidates: int = 1
    effective_particles: float | None = None

    def quantile(self, levels: Values) -> Tensor:
        """Quantiles of the latent value at each position: [N] for one level, or [len(levels), N]."""
        at = as_float64(levels).to(self.draws.device)
        return torch.cat([part.quantile(at, dim=0) for part in self.draws.split(1024, 1)], -1)

    def __repr__(self) -> str:
        draws, positions = self.draws.shape
        state = "converged" if self.converged else "not converged"
        size = f"{draws} draws of {positions} positions"
        return f"Alignment({self.signal.name!r}, {size}, log evidence {self.log_evidence:.1f}, {state})"


def observed_channels(alignments: Iterable[Alignment], draws: int | None = None) -> list[tuple[Emission, Tensor]]:
    """Each likelihood term (channel) that rebuilds the profile, with the first `draws` of its latent values [L, M]."""
    channels = [
        (channel, each.draws[:draws, each.signal.sites(channel)])
        for each in alignments
        for channel in each.signal.emission.channels()
        if channel.shares_profile
    ]
    if not channels:
        raise ValueError("no signal has observations of the profile")
    return channels


def align(signal: Signal, profile: Profile, settings: SamplerSettings | None = None, seed: int = 0) -> Alignment:
    """Learn a signal's parameters against a fixed profile, and draw its alignment. The signal is left unchanged.

    Raises:
        ImpossibleAlignmentError: If the signal's hard limits conflict.

    Warns:
        CollapseWarning: If the particle smoother's draws rest on too few particles.
    """
    settings = settings or SamplerSettings()
    with one_thread():
        alignment = fit(signal, profile, settings, settings.max_iterations, True, (seed, "align"))
    warn_of_collapse([alignment])
    return alignment


def warn_of_collapse(alignments: Iterable[Alignment]) -> None:
    """Warn of each alignment whose particles degenerated. A warning given on a worker would not reach the user."""
    for alignment in alignments:
        if collapsed(alignment.effective_particles):
            alignment.signal.warn_of_collapse(alignment.effective_particles or 0.0)


def fit(
    signal: Signal,
    profile: Profile,
    settings: SamplerSettings,
    iterations: int,
    final: bool,
    keys: tuple[object, ...],
    explore: bool = True,
) -> Alignment:
    """Align a copy of the signal: up to `iterations` of Monte Carlo EM, seeded by `keys` and the signal's name.

    If `final`, the full number of draws is then made under the learned parameters. If not, the last E-step's are kept.
    With `explore`, a signal that was aligned before looks beyond its recent draws again.
    """
    signal = copy_of(signal)
    generator = seeded(*keys, signal.name, device=signal.positions.device)
    draws = settings.draws if final else settings.learning_draws
    if not smoother_for(signal, settings).needs_em(signal):
        made = sample_posterior(signal, profile, settings, draws, generator, explore, learning=not final)
        signal.recent = torch.stack(summarise(made.paths))
        signal.m_step(made.paths[: settings.learning_draws], profile)
        figures = made.log_evidence, made.acceptance, made.passes, made.settled, made.candidates
        return Alignment(signal, made.paths, *figures)
    fresh = not len(signal.recent)
    if fresh:
        signal = _best_start(signal.starts(profile, settings, generator), profile, settings, generator)
    explore = explore and not fresh
    sample, done, converged = expectation_maximisation(signal, profile, settings, iterations, generator, explore)
    if final or sample is None:
        sample = sample_posterior(signal, profile, settings, draws, generator)
        signal.recent = torch.stack(summarise(sample.paths))
    outcome = sample.log_evidence, sample.acceptance, done, converged, sample.candidates, sample.effective_particles
    return Alignment(signal, sample.paths, *outcome)


def expectation_maximisation(
    signal: Signal,
    profile: Profile,
    settings: SamplerSettings,
    iterations: int,
    generator: torch.Generator,
    explore: bool = False,
) -> tuple[Sample | None, int, bool]:
    """Monte Carlo EM on `signal`, in place. Returns the last E-step, the iterations run, and whether it converged.

    EM has converged when an iteration gains little evidence, and moves the mean path by little more than its
    Monte Carlo error.
    """
    draws = settings.learning_draws
    little_gain = settings.tolerance * max(1.0, len(signal.positions) / 100)
    little_move = _SETTLED_SIGMAS + _SETTLED_ERRORS / draws**0.5
    sample = None
    for iteration in range(iterations):
        last, before = sample, signal.recent
        sample = sample_posterior(signal, profile, settings, draws, generator, explore and not iteration, learning=True)
        signal.recent = torch.stack(summarise(sample.paths))
        _m_step(signal, sample.paths, profile)
        if last is not None and sample.log_evidence - last.log_evidence < little_gain:
            moved = (recent_summary(signal).mean - PathSummary(*before).mean).abs() / recent_summary(signal).std
            if moved.mean() < little_move:
                return sample, iteration + 1, True
    return sample, iterations, not iterations


def _m_step(signal: Signal, paths: Tensor, profile: Profile) -> None:
    """Run the signal's M-step, but keep the old transition if no path could meet the hard limits under the new one."""
    before = copy.deepcopy(signal.transition)
    signal.m_step(paths, profile)
    try:
        with torch.no_grad():
            feasible(signal, profile)
    except ImpossibleAlignmentError:
        signal.transition = before


def _best_start(
    starts: list[Signal], profile: Profile, settings: SamplerSettings, generator: torch.Generator
) -> Signal:
    """Run EM from each start for a few iterations, and keep the one with the greatest marginal likelihood."""
    if len(starts) == 1:
        starts[0].start_evidence = starts[0].positions.new_zeros(1)
        return starts[0]
    evidence: dict[Signal, float] = {}
    racing = starts
    for trial in range(_TRIAL_ITERATIONS + 1):
        for start in racing:
            try:
                sample, *_ = expectation_maximisation(start, profile, settings, 1, generator)
                assert sample is not None
                evidence[start] = sample.log_evidence
            except ImpossibleAlignmentError:
                evidence.pop(start, None)
                if start is racing[-1] and not evidence:
                    raise
        ranked = sorted(evidence, key=lambda start: -evidence[start])
        margin = _HOPELESS * max(1.0, len(ranked[0].positions) / 100) ** 0.5 * (1 if trial else _FIRST_LENIENCE)
        hopeful = [start for start in ranked if start in racing and evidence[start] > evidence[ranked[0]] - margin]
        racing = [start for n, start in enumerate(hopeful) if not any(_agree(start, better) for better in hopeful[:n])]
        if len(racing) < 2:
            break
    best = ranked[0]
    best.start_evidence = best.positions.new_tensor([evidence[start] - evidence[best] for start in ranked])
    best.start_paths = torch.stack([recent_summary(start).mean for start in ranked])
    return best


def _agree(first: Signal, second: Signal) -> bool:
    """Whether the mean paths of two EM starts agree everywhere to within a standard deviation."""
    one, other = recent_summary(first), recent_summary(second)
    return bool(((one.mean - other.mean).abs() < torch.minimum(one.std, other.std)).all())
