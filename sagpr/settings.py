"""Every setting of the generic core, defined once. Importing this module does not import torch."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, field_validator
from pydantic.dataclasses import dataclass

STRICT = ConfigDict(extra="forbid", allow_inf_nan=False)
Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1)]


@dataclass(frozen=True, kw_only=True, config=STRICT)
class SamplerSettings:
    """How one signal is aligned.

    Attributes:
        smoother: What samples the alignments (paths): `lattice` (a grid on the latent axis), `particle`, or `auto` for
            the lattice if possible. A `HiddenRateTransition` always uses a lattice, and your own smoother always runs.
        particles: Particles per position in the particle smoother.
        sweeps: Metropolis-Hastings sweeps over each final path; EM's paths get a quarter as many. Unset, 20
            after the particle smoother, and from 2 after the lattice smoother, whose paths are continuous already.
            Under a `HiddenRateTransition` a sweep shifts the whole path; unset, final paths get 2 and others none.
        draws: Paths in the result.
        learning_draws: Paths in each E-step and in each rebuild of the profile.
        max_iterations: Most EM iterations for one signal. Under a `HiddenRateTransition`, also the most times that
            each stage of the smoother is repeated to widen or refine its search.
        tolerance: EM stops once an iteration gains less log marginal likelihood than this per 100 positions, and the
            paths have stopped moving.
        spacing: Lattice spacing in latent units. Unset, it follows from the data. Under a `HiddenRateTransition` it
            applies to the last, finest pass, and if unset it varies along the signal.
    """

    smoother: Literal["auto", "lattice", "particle"] = "auto"
    particles: Annotated[int, Field(ge=10)] = 500
    sweeps: Annotated[int, Field(ge=0)] | None = None
    draws: Annotated[int, Field(ge=10)] = 1000
    learning_draws: Annotated[int, Field(ge=10)] = 100
    max_iterations: Annotated[int, Field(ge=0)] = 12
    tolerance: Positive = 0.2
    spacing: Positive | None = None


@dataclass(frozen=True, kw_only=True, config=STRICT)
class ProfileSettings:
    """The Gaussian process profile.

    Attributes:
        kernel: `ou` (Ornstein-Uhlenbeck), `matern32`, `matern52` or `se` (squared exponential). With `auto`,
            `align_signals` chooses by marginal likelihood; elsewhere `auto` means `ou`.
        solver: `markov` (OU only, linear time), `gpytorch`, or `auto` for `markov` wherever it applies.
        noise: `heteroscedastic` or `constant` observation variance.
        inducing_spacing: Distance between inducing points in latent units. Unset, it follows from the data.
        output_spacing: Step of the grid that the profile is tabulated on. Unset, a fifth of the inducing spacing.
        outlier_prior: Prior probability that an observation is an outlier.
        outlier_offset: How many standard deviations from the mean outliers are centred.
        noise_floor: Least noise standard deviation, as a fraction of the observations' standard deviation.
    """

    kernel: Literal["ou", "matern32", "matern52", "se", "auto"] = "ou"
    solver: Literal["auto", "markov", "gpytorch"] = "auto"
    noise: Literal["heteroscedastic", "constant"] = "heteroscedastic"
    inducing_spacing: Positive | None = None
    output_spacing: Positive | None = None
    outlier_prior: Annotated[float, Field(ge=0, lt=1)] = 0.05
    outlier_offset: Positive = 3.0
    noise_floor: Positive = 0.01

    def __post_init__(self) -> None:
        if self.solver == "markov" and self.kernel not in ("ou", "auto"):
            raise ValueError(f"the markov solver takes only the ou kernel, not {self.kernel}")


@dataclass(frozen=True, kw_only=True, config=STRICT)
class LoopSettings:
    """The align-and-rebuild loop.

    Attributes:
        min_rounds: Rounds that run even if the profile has stopped moving.
        max_rounds: Most rounds.
        tolerance: The loop has converged when a round moves the profile's mean and its standard deviation by
            less than this, as a root mean square in units of that standard deviation. With 100
            learning draws, Monte Carlo error alone moves it by up to 0.1.
        iterations: Most EM iterations per signal in each round after the first.
    """

    min_rounds: Count = 5
    max_rounds: Count = 10
    tolerance: Positive = 0.15
    iterations: Annotated[int, Field(ge=0)] = 1


@dataclass(frozen=True, kw_only=True, config=STRICT)
class ExecutorSettings:
    """Where the work runs. On one kind of CPU with the same libraries, the result does not depend on it.

    Attributes:
        kind: `serial` (in this process), `processes`, `dask`, `slurm`, or `auto` for `processes` when the job is
            large enough to gain.
        workers: Most worker processes; under `slurm`, most jobs at once. Unset, the machine's cores, or one job.
        address: A running Dask scheduler. Unset, `dask` starts a cluster on this machine.
        cores: Under `slurm`, most cores per job. Each runs one single-threaded worker.
        memory: Under `slurm`, memory per job.
        walltime: Under `slurm`, the time limit of a job.
        queue: Under `slurm`, the partition.
        account: Under `slurm`, the account to charge.
        host: Under `slurm`, this machine's address on the cluster's network. Unset, Dask finds one.
        directives: Under `slurm`, further options of `sbatch`, such as `--gres=gpu:1`: one string, or several.
    """

    kind: Literal["auto", "serial", "processes", "dask", "slurm"] = "auto"
    workers: Count | None = None
    address: str | None = None
    cores: Count = 8
    memory: str = "16GB"
    walltime: str = "01:00:00"
    queue: str | None = None
    account: str | None = None
    host: str | None = None
    directives: Sequence[str] | None = None

    @field_validator("directives", mode="before")
    @classmethod
    def _as_options(cls, given: Any) -> Any:
        """Check `directives` and make it a tuple of sbatch options, so that equal settings compare and hash alike."""
        if not isinstance(given, Sequence):
            return given
        options = (given,) if isinstance(given, str) else tuple(given)
        for option in options:
            if not (isinstance(option, str) and option.startswith("-") and option.isprintable()):
                raise ValueError(f"a directive is one line of sbatch's options, such as --gres=gpu:1, not {option!r}")
        return options
