"""The result of a run."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from bigmacs.age_model import AgeModel
from bigmacs.cores import Core, Floats
from bigmacs.errors import Note
from bigmacs.settings import Settings
from bigmacs.stacks import Stack


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """Age models, and the stack if one was built. `result[name]` is one core's `AgeModel`.

    Attributes:
        age_models: By core name, in the order given.
        failures: By core name, why a core could not be dated.
        inputs: The cores as given, with the rows that were set aside.
        target: The stack that the cores were aligned to, or that a built one started from. None without δ18O.
        stack: The stack that was built, or None.
        stack_paths: [draws, ages] (‰): sample paths of the built stack's mean, at `stack.age`.
        stack_noisy_paths: The same with the scatter of single measurements added.
        regime_matrix: [4, 3]: the regime chain of the `paper` and `matlab` models; None for `continuous`.
        changes: How far each round moved the stack, in units of its σ.
        converged: Whether the stack, or without one every core's EM, met its stopping rule.
        settings: Every setting, with the seed.
        notes: What the user should know, warnings first.
        versions: Of this package and the libraries that computed the result.
        timings: Seconds, by stage.
    """

    age_models: Mapping[str, AgeModel]
    failures: Mapping[str, str] = field(default_factory=dict)
    inputs: tuple[Core, ...]
    target: Stack | None
    stack: Stack | None = None
    stack_paths: Floats | None = None
    stack_noisy_paths: Floats | None = None
    regime_matrix: Floats | None = None
    changes: tuple[float, ...] = ()
    converged: bool
    settings: Settings
    notes: tuple[Note, ...]
    versions: Mapping[str, str]
    timings: Mapping[str, float]

    def __getitem__(self, name: str) -> AgeModel:
        return self.age_models[name]
