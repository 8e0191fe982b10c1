"""SA-GPR: align every signal to the profile, rebuild the profile from the alignments, and repeat."""

import copy
import dataclasses
import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from sagpr.coupling.base import Coupling
from sagpr.coupling.gauge import AxisGauge, ValueGauge
from sagpr.coupling.regimes import SharedRegimes
from sagpr.emissions.base import Emission
from sagpr.inference.em import Alignment, fit, observed_channels, warn_of_collapse
from sagpr.inference.windows import ImpossibleAlignmentError
from sagpr.numerics.tensors import copy_of, seeded
from sagpr.profiles.base import Profile
from sagpr.profiles.observations import Observations
from sagpr.profiles.several import joined
from sagpr.runtime.checkpoint import Checkpoint, restore
from sagpr.runtime.threads import one_thread
from sagpr.runtime.workers import Workers
from sagpr.settings import LoopSettings, SamplerSettings
from sagpr.signal import Signal

# With more signals than this, leave-one-out becomes K-fold: 7/8 of the data give at worst 7% more error than all.
_FOLDS = 8
# Draws behind each fold's profile. They add a 25th to the variance that the alignments give its mean.
_FOLD_DRAWS = 25
# Searching the whole range again doubles the cost of a round, so only one round in this many does.
_EXPLORE_EVERY = 3


def align_and_rebuild(
    signals: Sequence[Signal],
    profile: Profile,
    sampler: SamplerSettings | None = None,
    loop: LoopSettings | None = None,
    *,
    seed: int = 0,
    workers: Workers | None = None,
    checkpoint: Checkpoint | None = None,
    leave_out: bool | int = False,
    couplings: Sequence[Coupling] = (),
) -> "Fit":
    """Build a profile from signals, starting from `profile`, and align them to it. The arguments are left unchanged.

    Args:
        signals: With distinct names. Their order does not matter.
        profile: The starting profile, whose `m_step` rebuilds it.
        sampler: How each signal is aligned.
        loop: When to stop.
        seed: The same seed gives the same result under any workers, on one kind of CPU with the same libraries.
        workers: Where it runs. By default, in this process.
        checkpoint: Where to save each round, and to resume from.
        leave_out: Whether each signal's final draws are made against the profile of the others. A profile that holds
            a signal's own points fits them where they were, which narrows its intervals. An integer also sets how
            many draws each leave-one-out profile is built from.
        couplings: What else the signals share. Each is updated after every round's alignments.
    """
    sampler, loop = sampler or SamplerSettings(), loop or LoopSettings()
    run = _Run(signals, copy.deepcopy(profile).double(), sampler, seed, workers or Workers(), couplings)
    _warn_of_shared_profiles(signals, profile)
    identity = checkpoint._identify(signals, run.profile, couplings, seed, sampler, loop) if checkpoint else {}
    if checkpoint and (saved := checkpoint.load(identity)):
        run.resume(*saved)
    # The gauges come first, so that the user's couplings see the axis and the units that the next round has.
    shared = [SharedRegimes(), run.axis, ValueGauge(), *run.couplings]
    while not run.converged(loop) and len(run.changes) < loop.max_rounds:
        run.rebuild(run.couple(run.align_round(loop), shared))
        if checkpoint:
            checkpoint.save(identity, *run.state())
    profiles = run.leave_one_out_profiles(None if leave_out is True else leave_out) if leave_out else {}
    final = run.align_all("Final draws", 0, final=True, profiles=profiles)
    warn_of_collapse(final.alignments.values())
    return dataclasses.replace(final, changes=tuple(run.changes), converged=run.converged(loop))


def align_all(
    signals: Sequence[Signal],
    profile: Profile,
    sampler: SamplerSettings | None = None,
    *,
    seed: int = 0,
    workers: Workers | None = None,
    couplings: Sequence[Coupling] = (),
) -> "Fit":
    """Align each signal to a fixed profile. The arguments are those of `align_and_rebuild`."""
    sampler = sampler or SamplerSettings()
    run = _Run(signals, profile, sampler, seed, workers or Workers(), couplings)
    shared, stage = [SharedRegimes(), *run.couplings], "Coupling" if couplings else "Regimes"
    for done in range(max(coupling.passes(signals) for coupling in shared)):
        if aligned := run.align_all(f"{stage} {done + 1}", sampler.max_iterations, False, explore=False).alignments:
            run.couple([aligned[name] for name in sorted(aligned)], shared)
    final = run.align_all("Aligning", sampler.max_iterations, final=True)
    warn_of_collapse(final.alignments.values())
    return dataclasses.replace(final, converged=all(each.converged for each in final.alignments.values()))


@dataclass(frozen=True, repr=False)
class Fit:
    """Signals aligned to a profile.

    Attributes:
        profile: The profile that the draws were made against. With `leave_out`, that of all the signals.
        alignments: By signal name, in the order given.
        failures: By signal name, why a signal could not be aligned. It took no further part.
        changes: How far each round moved the profile; see `LoopSettings.tolerance`.
        converged: Whether the loop met its stopping rule.
        couplings: Copies of the couplings that were given, after their last update.
    """

    profile: Profile
    alignments: Mapping[str, Alignment]
    failures: Mapping[str, ImpossibleAlignmentError]
    changes: tuple[float, ...] = ()
    converged: bool = True
    couplings: tuple[Coupling, ...] = ()

    def pooled(self, draws: int | None = None, channel: str | None = None) -> tuple[Tensor, Tensor]:
        """The observations of all the signals, as (the first `draws` latent values [L, M], standardised values [M]).

        With several profiles, `channel` names the one whose observations are wanted.
        """
        if (names := tuple(self.profile.by_channel())) != ("",) and channel not in names:
            raise ValueError(f"channel must be one of {names}, not {channel!r}")
        channels = observed_channels(_sorted_by_name(self), draws)
        seen = _observations(channels, self.profile, self.profile.for_channel(channel or ""))
        return seen.latent, seen.values

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        failed = f", {len(self.failures)} failed" if self.failures else ""
        return f"Fit({len(self.alignments)} signals{failed}, {len(self.changes)} rounds, {state})"


class _Run:
    """The loop's steps, and the state that one round hands to the next: copies of the signals and the couplings."""

    def __init__(
        self,
        signals: Sequence[Signal],
        profile: Profile,
        sampler: SamplerSettings,
        seed: int,
        workers: Workers,
        couplings: Sequence[Coupling],
    ) -> None:
        self.signals = {signal.name: copy_of(signal) for signal in signals}
        if not signals or len(self.signals) < len(signals):
            raise ValueError("at least one signal is needed, and each needs a name of its own")
        self.profile, self.sampler, self.seed, self.workers = profile, sampler, seed, workers
        self.failures: dict[str, ImpossibleAlignmentError] = {}
        self.changes: list[float] = []
        self.couplings, self.axis = tuple(each.double() for each in copy.deepcopy(couplings)), AxisGauge()

    def converged(self, loop: LoopSettings) -> bool:
        """Whether the last round moved the profile by less than the tolerance, and enough rounds have been run."""
        fewest = max([loop.min_rounds, *(each.passes([*self.signals.values()]) for each in self.couplings)])
        return len(self.changes) >= min(fewest, loop.max_rounds) and self.changes[-1] < loop.tolerance

    def align_round(self, loop: LoopSettings) -> Sequence[Alignment]:
        """The next round's alignments, sorted by name. EM runs in full in the first round, and briefly after it."""
        done = len(self.changes)
        iterations, explore = loop.iterations if done else self.sampler.max_iterations, done % _EXPLORE_EVERY == 1
        return _sorted_by_name(self.align_all(f"Round {done + 1}", iterations, False, loop.max_rounds - done, explore))

    def align_all(
        self,
        stage: str,
        iterations: int,
        final: bool,
        stages_left: int = 0,
        explore: bool = True,
        profiles: Mapping[str, Profile] | None = None,
        draws: int | None = None,
    ) -> Fit:
        """Run `em.fit` on each signal, against its entry in `profiles` or else the shared one. `stage` seeds it."""
        names = [name for name in self.signals if name not in self.failures]
        longest_first = sorted(names, key=lambda name: -len(self.signals[name].positions))
        sampler = dataclasses.replace(self.sampler, learning_draws=max(draws, 10)) if draws else self.sampler
        shared = (sampler, iterations, final, (self.seed, stage), explore)
        own = {name: (profiles or {}).get(name, self.profile) for name in names}
        tasks = [functools.partial(_caught, fit, self.signals[name], own[name], *shared) for name in longest_first]
        outcomes = dict(zip(longest_first, self.workers.map(tasks, stage, stages_left), strict=True))
        alignments = {}
        for name in names:
            if isinstance(outcome := outcomes[name], ImpossibleAlignmentError):
                self.failures[name] = outcome
            else:
                alignments[name], self.signals[name] = outcome, outcome.signal
        return Fit(self.profile, alignments, self.failures, couplings=self.couplings)

    @one_thread()
    def couple(self, alignments: Sequence[Alignment], couplings: Sequence[Coupling]) -> Sequence[Alignment]:
        """Update each coupling in turn. Returns the alignments that the profile is to be rebuilt from."""
        for coupling in couplings:
            alignments = coupling.update(alignments, self.profile)
        return alignments

    @one_thread()
    def rebuild(self, alignments: Sequence[Alignment]) -> None:
        """Rebuild each channel's profile from the alignments, and append the largest change to `changes`."""
        channels = observed_channels(alignments)
        generator = seeded(self.seed, len(self.changes), device=alignments[0].draws.device)
        seen = {part: _observations(channels, self.profile, part) for part in self.profile.by_channel().values()}
        self.changes.append(max(_rebuild(part, each, generator, self.workers) for part, each in seen.items()))

    def leave_one_out_profiles(self, draws: int | None) -> dict[str, Profile]:
        """By signal name, a profile rebuilt without that signal's fold, from `draws` draws. Empty for a lone signal."""
        aligned = self.align_all("Leaving out", 0, final=False, explore=False, draws=draws)
        names = sorted(name for name, each in aligned.alignments.items() if _profile_channels(each.signal))
        if len(names) < 2:
            return {}
        folds, tasks = [names[start::_FOLDS] for start in range(min(_FOLDS, len(names)))], []
        for number, fold in enumerate(folds):
            others = (aligned.alignments[name] for name in names if name not in fold)
            channels = observed_channels(others, draws or _FOLD_DRAWS)
            read, parts = {c.select_profile(self.profile) for c, _ in channels}, self.profile.by_channel()
            seen = {name: _observations(channels, self.profile, part) for name, part in parts.items() if part in read}
            tasks.append(functools.partial(_fold_profile, self.profile, seen, (self.seed, "others", number)))
        return {name: profile for fold, profile in zip(folds, self.workers.map(tasks), strict=True) for name in fold}

    def _modules(self) -> nn.Module:
        return nn.ModuleList([self.profile, *(self.signals[name] for name in sorted(self.signals)), *self.couplings])

    def state(self) -> tuple[dict[str, Tensor], dict[str, object]]:
        """What a checkpoint saves and `resume` takes: (tensors by name, a record of the changes and the failures)."""
        tensors = {**self._modules().state_dict(), **self.axis.state_dict()}
        return tensors, {"changes": self.changes, "failures": {name: f.positions for name, f in self.failures.items()}}

    def resume(self, tensors: dict[str, Tensor], record: dict) -> None:
        restore(self._modules(), tensors)
        restore(self.axis, tensors)
        self.changes = record["changes"]
        self.failures = {name: ImpossibleAlignmentError(name, tuple(at)) for name, at in record["failures"].items()}


def _caught(align: Callable[..., Alignment], *arguments: object) -> Alignment | ImpossibleAlignmentError:
    try:
        return align(*arguments)
    except ImpossibleAlignmentError as failure:
        return failure


def _profile_channels(signal: Signal) -> list[Emission]:
    return [channel for channel in signal.emission.channels() if channel.shares_profile]


def _sorted_by_name(fit: Fit) -> list[Alignment]:
    """The alignments sorted by name, so that sums repeat. If failures left no observations, it raises the first."""
    if fit.failures and not any(_profile_channels(each.signal) for each in fit.alignments.values()):
        raise next(iter(fit.failures.values()))
    return [alignment for _, alignment in sorted(fit.alignments.items())]


def _observations(channels: Sequence[tuple[Emission, Tensor]], profile: Profile, part: Profile) -> Observations:
    """The pooled observations of the channels that read `part` of `profile`. Each channel comes with its draws."""
    own = [channel.for_profile(latent) for channel, latent in channels if channel.select_profile(profile) is part]
    if not own:
        raise ValueError("one of the profiles has no observations: give some channel its name as profile_name")
    return Observations.joined(own)


def _rebuild(profile: Profile, seen: Observations, generator: torch.Generator, workers: Workers) -> float:
    """Rebuild a profile in place. Returns the rms change of its mean and σ at the observations, in units of σ."""
    with torch.no_grad():
        old_mean, old_variance = profile.moments(seen.latent.mean(0))
    profile.rebuild_from(seen, generator, workers)
    with torch.no_grad():
        mean, variance = profile.moments(seen.latent.mean(0))
    moved = (mean - old_mean).square() + (variance.sqrt() - old_variance.sqrt()).square()
    return float((moved / variance).mean().sqrt())


def _fold_profile(profile: Profile, seen: Mapping[str, Observations], keys: tuple[object, ...]) -> Profile:
    """A copy of the profile in which each part that is named in `seen` is rebuilt from those observations."""
    generator, parts = seeded(*keys, device=next(iter(seen.values())).latent.device), profile.by_channel()
    return joined(parts | {name: parts[name].rebuilt_from_others(each, generator) for name, each in seen.items()})


def _warn_of_shared_profiles(signals: Sequence[Signal], profile: Profile) -> None:
    for signal in signals:
        read = [each.select_profile(profile) for each in _profile_channels(signal) if len(each.values)]
        if len(set(read)) < len(read):
            message = (
                f"Several channels of {signal.name!r} rebuild one profile, which averages them. If they measure "
                "different things, give each a profile_name, and pass a Profiles with those names."
            )
            return warnings.warn(message, stacklevel=3)
    return None
