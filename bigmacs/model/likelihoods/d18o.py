"""The likelihood of benthic δ18O given a stack."""

import math

from torch import Tensor

from bigmacs.arrays import Mask
from bigmacs.cores import Core
from bigmacs.data import Stack
from bigmacs.model.depth_axis import position
from sagpr import Observations, Profile, StudentEmission, TableProfile


def target_profile(stack: Stack | None) -> TableProfile:
    """The stack as a fixed profile, or a placeholder for a run that has no δ18O to read it."""
    return TableProfile(stack.age, stack.mean, stack.sigma) if stack else TableProfile([0, 1], 0, 1)


def span_of(stack: Stack) -> tuple[float, float]:
    """The range of ages that a stack covers. One that starts at 0 ka covers the decades since 1950 too."""
    return stack.age[0] if stack.age[0] > 0 else -math.inf, stack.age[-1]


class D18OEmission(StudentEmission):
    """The paper's Student-t likelihood of δ18O, with this `shape` (a, b) and optionally its `prior` on shift and scale.

    Attributes:
        span: Hard limits on the ages of the values.
        ends: The ages beyond which the stack has nothing to compare a value with.
    """

    span = ends = (-math.inf, math.inf)

    def __init__(self, core: Core, shape: tuple[float, float], prior: bool = True) -> None:
        own, at, values = core.settings, position(core, core.d18o.depth), core.d18o.value
        # One or two values cannot tell a scale from a shift.
        learn_shift, learn_scale = own.learn_shift is not False, own.learn_scale is not False and len(values) > 2
        super().__init__(at, values, *shape, own.shift or 0.0, own.scale or 1.0, learn_shift, learn_scale, prior)

    def support(self) -> Tensor:
        # Ages increase with depth, so limits on the top and bottom values hold all the others.
        support = super().support().clone()
        support[0, self.positions.argmin()], support[1, self.positions.argmax()] = self.span
        return support

    def within_stack(self, ages: Tensor) -> Tensor:
        """Whether each of these ages lies within the stack, so that a value there can be compared with it."""
        young, old = self.ends
        return (ages >= young) & (ages <= old)

    def local_shift(self, ages: Tensor, rows: Mask, profile: Profile) -> float:
        """The shift (‰) over some `rows` of the values, given the `ages` [M] of all. It is constant by default."""
        return self.shift.item()

    def for_profile(self, latent: Tensor) -> Observations:
        # A stack's σ is that of single values, so the weights that temper an alignment are kept from it.
        return Observations.alike(latent, self.standardised())
