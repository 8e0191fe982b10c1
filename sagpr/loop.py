"""SA-GPR: align every signal to the profile, rebuild the profile from the alignments, and repeat."""

import copy
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from sagpr.checkpoint import Checkpoint, fingerprint, restore
from sagpr.em import Alignment, fit
from sagpr.gauge import anchor_latent, centre_values
from sagpr.profiles.base import Profile
from sagpr.samplers.windows import ImpossibleAlignmentError
from sagpr.settings import LoopSettings, SamplerSettings
from sagpr.signal import Signal
from sagpr.tensors import one_thread, seeded
from sagpr.transitions.regime import pool_regimes
from sagpr.workers import Workers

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

    def pooled(self, draws: int | None = None) -> tuple[Tensor, Tensor]:
        """What a profile is built from: the first `draws` latent values [L, M], and the standardised values [M]."""
        channels = [
            (alignment.draws[:draws, alignment.signal.sites(channel)], channel.standardised())
            for _, alignment in sorted(self.alignments.items())
            for channel in alignment.signal.emission.channels()
            if not channel.absolute
        ]
        if not channels:
            raise next(iter(self.failures.values()), ValueError("no signal has observations of the profile"))
        return torch.cat([latent for latent, _ in channels], 1), torch.cat([values for _, values in channels])

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        failed = f", {len(self.failures)} failed" if self.failures else ""
        return f"Fit({len(self.alignments)} signals{failed}, {len(self.changes)} rounds, {state})"


def align_and_rebuild(
    signals: Sequence[Signal],
    profile: Profile,
    sampler: SamplerSettings | None = None,
    loop: LoopSettings | None = None,
    *,
    seed: int = 0,
    workers: Workers | None = None,
    checkpoint: Checkpoint | None = None,
    leave_out: bool = False,
) -> Fit:
    """Build a profile from signals, starting from `profile`, and align them to it. The arguments are left unchanged.

    Args:
        signals: With distinct names. Their order does not matter.
        profile: The starting profile, whose `m_step` rebuilds it.
        sampler: How each signal is aligned.
        loop: When to stop.
        seed: The same seed gives the same result, wherever the work runs.
        workers: Where it runs. By default, in this process.
        checkpoint: Where to save each round, and to resume from.
        leave_out: Whether each signal's final draws are made against the profile of the others. A profile that holds
            a signal's own points fits them where they were, which narrows its intervals.
    """
    sampler, loop, workers = sampler or SamplerSettings(), loop or LoopSettings(), workers or Workers()
    run = _Run(signals, copy.deepcopy(profile).double(), sampler, seed, workers)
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
        if checkpoint:
            checkpoint.save(identity, *run.state())
    aligned = run.align_all("Final draws", 0, final=True, profiles=run.profiles_of_others() if leave_out else {})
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
    return dataclasses.replace(aligned, converged=all(each.converged for each in aligned.alignments.values()))


def _try_fit(*arguments: object) -> Alignment | ImpossibleAlignmentError:
    try:
        return fit(*arguments)  # type: ignore[arg-type]
    except ImpossibleAlignmentError as failure:
        return failure


def _of_others(profile: Profile, latent: Tensor, values: Tensor, keys: tuple[object, ...]) -> Profile:
    return profile.of_others(latent, values, seeded(*keys, device=latent.device))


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
    ) -> Fit:
        """Align each signal to the profile, or to its own in `profiles`."""
        names = [name for name in self.signals if name not in self.failures]
        longest_first = sorted(names, key=lambda name: -len(self.signals[name].positions))
        shared = (self.sampler, iterations, final, (self.seed, stage), explore)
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

    def profiles_of_others(self) -> dict[str, Profile]:
        """For each signal that observes the profile, one that is rebuilt without it. A lone signal gets none."""
        aligned = self.align_all("Leaving out", 0, final=False, explore=False)
        names = [
            name
            for name, alignment in sorted(aligned.alignments.items())
            if not all(channel.absolute for channel in alignment.signal.emission.channels())
        ]
        if len(names) < 2:
            return {}
        folds, tasks = [names[start::_FOLDS] for start in range(min(_FOLDS, len(names)))], []
        for number, fold in enumerate(folds):
            others = {name: aligned.alignments[name] for name in names if name not in fold}
            latent, values = dataclasses.replace(aligned, alignments=others).pooled(_FOLD_DRAWS)
            tasks.append(functools.partial(_of_others, self.profile, latent, values, (self.seed, "others", number)))
        return {name: profile for fold, profile in zip(folds, self.workers.map(tasks), strict=True) for name in fold}

    def pool_regimes(self, aligned: Fit) -> None:
        pool_regimes([(a.signal.transition, a.draws, a.signal.steps) for _, a in sorted(aligned.alignments.items())])

    @one_thread()
    def rebuild(self, aligned: Fit) -> None:
        signals = [self.signals[name] for name in sorted(aligned.alignments)]
        centre_values(signals, self.profile)
        latent, values = aligned.pooled()
        if self.reference.shape != latent.shape[1:]:
            self.reference = latent.mean(0)
        latent = anchor_latent(signals, latent, self.reference, self.profile.bounds)
        with torch.no_grad():
            old_mean, old_variance = self.profile.moments(latent.mean(0))
        self.profile.m_step(latent, values, seeded(self.seed, len(self.changes), device=latent.device), self.workers)
        with torch.no_grad():
            mean, variance = self.profile.moments(latent.mean(0))
        moved = (mean - old_mean).square() + (variance.sqrt() - old_variance.sqrt()).square()
        self.changes.append(float((moved / variance).mean().sqrt()))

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
