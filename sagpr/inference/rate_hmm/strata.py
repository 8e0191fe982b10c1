"""Stratified sampling of a posterior that has a sharp mode beside a broad one, which no single grid resolves."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from sagpr.inference.base import Sample
from sagpr.numerics.tensors import uniform
from sagpr.transitions.hidden import HiddenRateTransition
from sagpr.unknown import Unknown


class Stratum(NamedTuple):
    """A `sample` from one region, with what its pass left in the signal.

    Attributes:
        draws: Each unknown's draws.
        means: Each unknown's posterior mean, and then the transition's `level`.
        reached: The transition's `reached`.
    """

    sample: Sample
    draws: Sequence[Tensor]
    means: Sequence[Tensor]
    reached: Tensor

    @staticmethod
    def of(sample: Sample, unknowns: Sequence[Unknown], transition: HiddenRateTransition) -> "Stratum":
        means = [*(each.value for each in unknowns), transition.level]
        return Stratum(sample, [each.draws for each in unknowns], means, transition.reached)

    def refined_by(self, sharp: "Stratum", window: Tensor, generator: torch.Generator) -> "Stratum":
        """This posterior, with the part of it that lies in a `window` [2, N] replaced by `sharp`, which covers that."""
        paths = self.sample.paths
        outside = ((paths < window[0]) | (paths > window[1])).any(1)
        rest = self.sample.log_evidence + outside.double().mean().log()
        total = rest.logaddexp(rest.new_tensor(sharp.sample.log_evidence))
        kept = outside & (uniform(generator, len(paths)) < (self.sample.log_evidence - total).exp())

        def mixed(own: Tensor, other: Tensor) -> Tensor:
            return torch.where(kept.view(-1, *[1] * (own.ndim - 1)), own, other)

        return Stratum(
            dataclasses.replace(self.sample, paths=mixed(paths, sharp.sample.paths), log_evidence=float(total)),
            list(map(mixed, self.draws, sharp.draws)),
            [other.lerp(own, kept.double().mean()) for own, other in zip(self.means, sharp.means, strict=True)],
            torch.stack(torch.cat([self.reached, sharp.reached]).aminmax()),
        )

    def stored_in(self, unknowns: Sequence[Unknown], transition: HiddenRateTransition) -> Sample:
        """Leave this posterior in the signal's `unknowns` and `transition`, and return its sample."""
        *means, transition.level = self.means
        transition.reached = self.reached
        for unknown, draws, mean in zip(unknowns, self.draws, means, strict=True):
            unknown.draws, unknown.value = draws, mean
        return self.sample
