"""Observations whose residuals about the profile follow an AR(1) process along the signal."""

from abc import abstractmethod
from typing import NamedTuple, cast

import torch
from torch import Tensor

from sagpr.emissions.base import Emission
from sagpr.emissions.student import StudentEmission, student_log_prob
from sagpr.profiles.base import Profile


class AR1Terms(NamedTuple):
    """The residual r_m, the AR(1) coefficient ρ_m, and the squared scale σ_m² of the innovation. Each is [..., m]."""

    residual: Tensor
    coefficient: Tensor
    variance: Tensor


class AutoregressiveEmission(StudentEmission):
    """r_m - ρ_m r_(m-1) ~ T_2a(0, σ_m), where r is the residual about the profile. The positions must be sorted.

    A term then depends on two neighbouring latent values, as a transition does, so the posterior is still a Markov
    chain. An observation is conditioned on the one before only if that lies at the signal's previous position.
    """

    autoregressive = True

    @abstractmethod
    def ar1_terms(
        self, rows: Tensor, latent: Tensor, width: float | Tensor, profile: Profile, conditional: bool
    ) -> AR1Terms:
        """The terms r, ρ and σ² of the observations `rows` [m], in cells of this `width` around `latent` [..., m].

        Unless `conditional`, ρ is 0 and σ² is the residual's marginal variance.
        """

    @abstractmethod
    def log_jacobian(self, profile: Profile) -> Tensor:
        """[M]: log |dr/dy|, the change of variables from each observed value y to its transformed residual r."""

    def innovation_log_prob(self, innovation: Tensor, variance: Tensor) -> Tensor:
        """The log density of r_m - ρ_m r_(m-1)."""
        return student_log_prob(innovation, variance, self.a, self.a)

    def log_prob_of_rows(self, rows: Tensor, latent: Tensor, width: Tensor | None, profile: Profile) -> Tensor:
        own = self.ar1_terms(rows, latent, 0.0 if width is None else width, profile, False)
        return self.innovation_log_prob(own.residual, own.variance) + self.log_jacobian(profile)[rows]

    def conditional_log_prob(self, rows: Tensor, previous: Tensor, current: Tensor, profile: Profile) -> Tensor:
        """log g(y_m | y_(m-1), z_(m-1), z_m) [..., m] for each m in `rows`, at the `previous` and `current` z."""
        before, own = (self.ar1_terms(at, z, 0.0, profile, True) for at, z in ((rows - 1, previous), (rows, current)))
        innovation = own.residual - own.coefficient * before.residual
        return self.innovation_log_prob(innovation, own.variance) + self.log_jacobian(profile)[rows]


def autoregressive_channels(emission: Emission) -> list[AutoregressiveEmission]:
    """The channels of an emission that have an AR(1) residual."""
    return [cast(AutoregressiveEmission, channel) for channel in emission.channels() if channel.autoregressive]


def follows_previous(sites: Tensor) -> Tensor:
    """[M]: whether each observation's position index, in `sites` [M], is one more than the previous observation's."""
    return torch.diff(sites, prepend=sites[:1]) == 1
