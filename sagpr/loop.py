"""SA-GPR: align every signal to the profile, rebuild the profile from the alignments, and repeat."""

import copy
import dataclasses
import functools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from sagpr.coupling.gauge import anchor_latent, centre_values
from sagpr.emissions.base import Emission
from sagpr.inference.em import Alignment, fit, warn_of_collapse
from sagpr.inference.windows import ImpossibleAlignmentError
from sagpr.numerics.tensors import one_thread, seeded
from sagpr.profiles.base import Profile
from sagpr.profiles.observations import Observations
from sagpr.profiles.several import Profiles, part_of, parts_of
from sagpr.runtime.checkpoint import Checkpoint, fingerprint, restore
from sagpr.runtime.workers import Workers
from sagpr.settings import LoopSettings, SamplerSettings
from sagpr.signal import Signal, read_by
from sagpr.transitions.regime import pool_regimes

_POOLING_ROUNDS = 3
# With more signals than this, each is left out with some others. Its profile then has 7/8 of the data, and at worst
# an error 7% above that of all the others'.
_FOLDS = 8
# Draws behind each of those profiles. They add a 25th to the variance that the alignments give its mean.
_FOLD_DRAWS = 25


@dataclass(frozen=True, repr=False)
class Fit:
    """Signals aligned to a profile.

    Attributes:
        profile: The profile that the draws were made against. With `leave_out`, that of all the signals.
        alignments: By signal name, in the order given.
        failures: By signal name, why a signal could not be aligned. It took no further part.
        changes: How far each round moved the profile; see `LoopSettings.tolerance`.
        converged: Whether the loop met its stopping rule.
    """

    profile: Profile
    alignments: Mapping[str, Alignment]
    failures: Mapping[str, ImpossibleAlignmentError]
    changes: tuple[float, ...] = ()
    converged: bool = True

    def pooled(self, draws: int | None = None, channel: str | None = None) -> tuple[Tensor, Tensor]:
        """What a profile is built from: the first `draws` latent values [L, M], and the standardised values [M].

        With several profiles, `channel` names one.
        """
        if isinstance(self.profile, Profiles) and channel not in self.profile.names:
            raise ValueError(f"channel must be one of {self.profile.names}, not {channel!r}")
        seen = _observations(self, _channels(self, draws), part_of(self.profile, channel or ""))
        return seen.latent, seen.values

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        failed = f", {len(self.failures)} failed" if self.failures else ""
        return f"Fit({len(self.alignments)} signals{failed}, {len(self.changes)} rounds, {state})"


def _channels(fit: Fit, draws: int | None = None) -> list[tuple[Emission, Tensor]]:
    """Each channel that observes a profile, and the first `draws` of its latent values."""
    channels = [
        (channel, alignment.draws[:draws, alignment.signal.sites(channel)])
        for _, alignment in sorted(fit.alignments.items())
        for channel in alignment.signal.emission.channels()
        if channel.shares_profile
    ]
    if not channels:
        raise next(iter(fit.failures.values()), ValueError("no signal has observations of the profile"))
    return channels


def _observations(fit: Fit, channels: Sequence[tuple[Emission, Tensor]], part: Profile) -> Observations:
    """What those of the `channels` that read this part of the profile tell it."""
    own = [channel.for_profile(latent) for channel, latent in channels if read_by(channel, fit.profile) is part]
    if not own:
        raise ValueError("one of the profiles has no observations: give some channel its name as profile_name")
    return Observations.joined(own)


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
) -> Fit:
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
            a signal's own points fits them where they were, which narrows its intervals. A number says how many
            draws each of those profiles is built from.
    """
    sampler, loop, workers = sampler or SamplerSettings(), loop or LoopSettings(), workers or Workers()
    run = _Run(signals, copy.deepcopy(profile).double(), sampler, seed, workers)
    _warn_of_shared_profiles(signals, profile)
    identity = run.identity(loop) if checkpoint else {}
    if checkpoint and (saved := checkpoint.load(identity)):
        run.resume(*saved)

    def converged() -> bool:
        return len(run.changes) >= min(loop.min_rounds, loop.max_rounds) and run.changes[-1] < loop.tolerance

    while not converged() and (done := len(run.changes)) < loop.max_rounds:
        iterations = loop.iterations if done else sampler.max_iterations
        # Searching the whole range again doubles the cost of a round, so only every third one does.
        aligned = run.align_all(f"Round {done + 1}", iterations, False, loop.max_rounds - done, explore=done % 3 == 1)
        run.pool_regimes(aligned)
        run.rebuild(aligned)
        del aligned  # Or its draws and signals would be held beside those of the next stages.
        if checkpoint:
            checkpoint.save(identity, *run.state())
    others = run.profiles_of_others(None if leave_out is True else leave_out) if leave_out else {}
    aligned = run.align_all("Final draws", 0, final=True, profiles=others)
    warn_of_collapse(aligned.alignments.values())
    return dataclasses.replace(aligned, changes=tuple(run.changes), converged=converged())


def align_all(
    signals: Sequence[Signal],
    profile: Profile,
    sampler: SamplerSettings | None = None,
    *,
    seed: int = 0,
    workers: Workers | None = None,
) -> Fit:
    """Align each signal to a fixed profile. The arguments are those of `align_and_rebuild`."""
    sampler = sampler or SamplerSettings()
    run = _Run(signals, profile, sampler, seed, workers or Workers())
    if any(getattr(module, "learn_matrix", False) for signal in signals for module in signal.modules()):
        for done in range(_POOLING_ROUNDS):
            run.pool_regimes(run.align_all(f"Regimes {done + 1}", sampler.max_iterations, False, explore=False))
    aligned = run.align_all("Aligning", sampler.max_iterations, final=True)
    warn_of_collapse(aligned.alignments.values())
    return dataclasses.replace(aligned, converged=all(each.converged for each in aligned.alignments.values()))


def _try_fit(*arguments: object) -> Alignment | ImpossibleAlignmentError:
    try:
        return fit(*arguments)  # type: ignore[arg-type]
    except ImpossibleAlignmentError as failure:
        return failure


def _of_others(profile: Profile, seen: Sequence[Observations | None], keys: tuple[object, ...]) -> Profile:
    """A part that only the signals left out observe stays as it is."""
    generator = seeded(*keys, device=next(each for each in seen if each).latent.device)
    parts = [
        part.rebuilt_from_others(each, generator) if each else part
        for part, each in zip(parts_of(profile), seen, strict=True)
    ]
    return Profiles(dict(zip(profile.names, parts, strict=True))) if isinstance(profile, Profiles) else parts[0]


def _warn_of_shared_profiles(signals: Sequence[Signal], profile: Profile) -> None:
    for signal in signals:
        read = [
            read_by(each, profile) for each in signal.emission.channels() if len(each.values) and each.shares_profile
        ]
        if len(set(read)) < len(read):
            message = (
                f"Several channels of {signal.name!r} rebuild one profile, which averages them. If they measure "
                "different things, give each a profile_name, and pass a Profiles with those names."
            )
            return warnings.warn(message, stacklevel=3)
    return None


def _rebuild(profile: Profile, seen: Observations, generator: torch.Generator, workers: Workers) -> float:
    """Rebuild the profile, and say how far it moved."""
    with torch.no_grad():
        old_mean, old_variance = profile.moments(seen.latent.mean(0))
    profile.rebuild_from(seen, generator, workers)
    with torch.no_grad():
        mean, variance = profile.moments(seen.latent.mean(0))
    moved = (mean - old_mean).square() + (variance.sqrt() - old_variance.sqrt()).square()
    return float((moved / variance).mean().sqrt())


class _Run:
    """The state that one round hands to the next."""

    def __init__(
        self, signals: Sequence[Signal], profile: Profile, sampler: SamplerSettings, seed: int, workers: Workers
    ) -> None:
        self.signals = {signal.name: copy.deepcopy(signal) for signal in signals}
        if not signals or len(self.signals) < len(signals):
            raise ValueError("at least one signal is needed, and each needs a name of its own")
        self.profile, self.sampler, self.seed, self.workers = profile, sampler, seed, workers
        self.failures: dict[str, ImpossibleAlignmentError] = {}
        self.changes: list[float] = []
        self.reference = signals[0].positions.new_empty(0)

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
        """Align each signal to the profile, or to its own in `profiles`."""
        names = [name for name in self.signals if name not in self.failures]
        longest_first = sorted(names, key=lambda name: -len(self.signals[name].positions))
        sampler = dataclasses.replace(self.sampler, learning_draws=max(draws, 10)) if draws else self.sampler
        shared = (sampler, iterations, final, (self.seed, stage), explore)
        tasks = [
            functools.partial(_try_fit, self.signals[name], (profiles or {}).get(name, self.profile), *shared)
            for name in longest_first
        ]
        outcomes = dict(zip(longest_first, self.workers.map(tasks, stage, stages_left), strict=True))
        alignments = {}
        for name in names:
            if isinstance(outcome := outcomes[name], Alignment):
                alignments[name], self.signals[name] = outcome, outcome.signal
            else:
                self.failures[name] = outcome
        return Fit(self.profile, alignments, self.failures)

    def profiles_of_others(self, draws: int | None) -> dict[str, Profile]:
        """For each signal that observes the profile, one that is rebuilt without it. A lone signal gets none."""
        aligned = self.align_all("Leaving out", 0, final=False, explore=False, draws=draws)
        names = [
            name
            for name, alignment in sorted(aligned.alignments.items())
            if any(channel.shares_profile for channel in alignment.signal.emission.channels())
        ]
        if len(names) < 2:
            return {}
        folds, tasks = [names[start::_FOLDS] for start in range(min(_FOLDS, len(names)))], []
        for number, fold in enumerate(folds):
            others = {name: aligned.alignments[name] for name in names if name not in fold}
            channels = _channels(dataclasses.replace(aligned, alignments=others), draws or _FOLD_DRAWS)
            read = {read_by(channel, self.profile) for channel, _ in channels}
            seen = [_observations(aligned, channels, part) if part in read else None for part in parts_of(self.profile)]
            tasks.append(functools.partial(_of_others, self.profile, seen, (self.seed, "others", number)))
        return {name: profile for fold, profile in zip(folds, self.workers.map(tasks), strict=True) for name in fold}

    def pool_regimes(self, aligned: Fit) -> None:
        pool_regimes([(a.signal.transition, a.draws, a.signal.steps) for _, a in sorted(aligned.alignments.items())])

    @one_thread()
    def rebuild(self, aligned: Fit) -> None:
        signals = [self.signals[name] for name in sorted(aligned.alignments)]
        channels, draws = zip(*_channels(aligned), strict=True)
        latent = torch.cat(draws, 1)
        if self.reference.shape != latent.shape[1:]:
            self.reference = latent.mean(0)
        latent = anchor_latent(signals, latent, self.reference, self.profile.bounds)
        anchored = list(zip(channels, latent.split([each.shape[1] for each in draws], 1), strict=True))
        generator, changes = seeded(self.seed, len(self.changes), device=latent.device), []
        for part in parts_of(self.profile):
            centre_values([channel for channel in channels if read_by(channel, self.profile) is part], part)
            changes.append(_rebuild(part, _observations(aligned, anchored, part), generator, self.workers))
        self.changes.append(max(changes))

    def identity(self, loop: LoopSettings) -> dict[str, object]:
        groups = {"sampler": self.sampler, "loop": loop, "profile": getattr(self.profile, "settings", None)}
        settings = {
            f"{name}.{key}": value
            for name, group in groups.items()
            if dataclasses.is_dataclass(group)
            for key, value in vars(group).items()
        }
        signals = {f"signal {name}": fingerprint(signal) for name, signal in self.signals.items()}
        return {"seed": self.seed, **settings, "the starting profile": fingerprint(self.profile), **signals}

    def _modules(self) -> nn.Module:
        return nn.ModuleList([self.profile, *(self.signals[name] for name in sorted(self.signals))])

    def state(self) -> tuple[dict[str, Tensor], dict[str, object]]:
        failures = {name: failure.positions for name, failure in self.failures.items()}
        return {**self._modules().state_dict(), "reference": self.reference}, {
            "changes": self.changes,
            "failures": failures,
        }

    def resume(self, tensors: dict[str, Tensor], record: dict) -> None:
        restore(self._modules(), tensors)
        self.reference, self.changes = tensors["reference"].to(self.reference.device), record["changes"]
        self.failures = {name: ImpossibleAlignmentError(name, tuple(at)) for name, at in record["failures"].items()}
