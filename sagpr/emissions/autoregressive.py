"""Observations whose residuals are correlated: each is predicted from the profile and from the residual before it."""

from abc import abstractmethod
from typing import NamedTuple

import torch
from torch import Tensor

from sagpr.emissions.student import StudentEmission, student_log_prob
from sagpr.profiles.base import Profile


class Residuals(NamedTuple):
    """`value` less `carried` × the residual before it is Student-t with this squared scale. Each is [..., m]."""

    value: Tensor
    carried: Tensor
    variance: Tensor


class LinkedEmission(StudentEmission):
    """r_m - ρ_m r_(m-1) ~ T_2a(0, σ_m), where r is the distance from the profile. The positions must be sorted.

    A term then depends on two neighbouring latent values, as a transition does, so the posterior is still a Markov
    chain. An observation is linked only if the one before it is at the signal's previous position.
    """

    @abstractmethod
    def chained(self, rows: Tensor, latent: Tensor, width: float | Tensor, profile: Profile, link: bool) -> Residuals:
        """For some `rows` [m], in cells of this `width` around `latent` [..., m]. Without `link`, ρ is 0."""

    @abstractmethod
    def log_jacobian(self, profile: Profile) -> Tensor:
        """[M]: the log slope of each residual with respect to its value."""

    def density(self, residual: Tensor, variance: Tensor) -> Tensor:
        """The log density of a residual, less what it carried."""
        return student_log_prob(residual, variance, self.a, self.a)

    def log_prob_of_rows(self, rows: Tensor, latent: Tensor, width: Tensor | None, profile: Profile) -> Tensor:
        alone = self.chained(rows, latent, 0.0 if width is None else width, profile, link=False)
        return self.density(alone.value, alone.variance) + self.log_jacobian(profile)[rows]

    def log_link(self, rows: Tensor, previous: Tensor, current: Tensor, profile: Profile) -> Tensor:
        """The log density [..., m] of some `rows`, given the latent values at them and at the rows before them."""
        before, own = (
            self.chained(at, z, 0.0, profile, link=True) for at, z in ((rows - 1, previous), (rows, current))
        )
        return self.density(own.value - own.carried * before.value, own.variance) + self.log_jacobian(profile)[rows]


def linked_rows(sites: Tensor) -> Tensor:
    """[M]: whether each observation lies one position after the observation before it."""
    return torch.diff(sites, prepend=sites[:1]) == 1
