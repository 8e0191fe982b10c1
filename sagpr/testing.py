"""Contract checks for your own `Transition`, `Emission` or `Profile`. Call them from any test runner.

Each works on a copy, and raises an `AssertionError` that says what is wrong.
"""

import contextlib
import copy
import math
import pickle
from collections.abc import Callable, Iterator
from typing import TypeVar

import cloudpickle
import torch
from torch import Tensor

from sagpr.emissions.base import Emission
from sagpr.inference.rate_hmm.candidates import Candidates
from sagpr.learnable import Learnable
from sagpr.numerics.tensors import Values, as_float64, categorical, normal, seeded, uniform
from sagpr.profiles.base import Profile
from sagpr.runtime.checkpoint import restore
from sagpr.runtime.workers import Workers
from sagpr.transitions.base import Steps, Transition
from sagpr.transitions.hidden import HiddenRateTransition
from sagpr.transitions.increment import IncrementTransition
from sagpr.unknown import substituting, unknowns_of

__all__ = ["check_emission", "check_profile", "check_transition"]

Model = TypeVar("Model", bound=Transition | Emission | Profile)
_DRAWS = 8
# The quadrature's cells are 0.03% wide, so a density that it finds further than this from 1 is not normalised.
_MASS_TOLERANCE = 0.02


def check_transition(transition: Transition, positions: Values, bounds: tuple[float, float]) -> None:
    """Check a transition for a signal with these `positions`, on a latent axis with these `bounds`.

    `log_prob` must broadcast, take any subset of the steps, never give NaN, and integrate to 1 in each regime.
    A `HiddenRateTransition` must give valid jump rates and level probabilities, at every value of its unknowns.
    """
    steps = Steps.between(as_float64(positions).unique())
    if len(steps) < 2:
        raise ValueError("the check needs at least three different positions")
    with _worker_copy(transition) as model, torch.no_grad():
        if isinstance(model, HiddenRateTransition):
            _check_hidden(model, steps)
            return
        _require(not unknowns_of(model), "it holds an Unknown, so it must be a HiddenRateTransition.")
        ends = torch.linspace(*bounds, 7, dtype=torch.float64)[:, None].repeat(1, len(steps))
        everywhere = _call("log_prob", model.log_prob, (7, 7, len(steps)), ends[:, None], ends[None], steps)
        _require(not everywhere.isnan().any(), "log_prob gives NaN. An impossible step, such as one back, needs -inf.")
        _check_regimes(model, ends, steps)
        paths = _simulate(model, steps, bounds)

        def log_prob(of: Transition, part: slice = slice(None)) -> Tensor:
            return of.log_prob(paths[:, :-1][:, part], paths[:, 1:][:, part], steps[part])

        same = _same(log_prob(model, slice(-1, None)), log_prob(model)[:, -1:])
        advice = "Pick per-step values with steps.index."
        _require(same, f"log_prob changes when it is given only some of the steps. {advice}")
        if isinstance(model, IncrementTransition):
            _check_increments(model, paths, steps)

        def terms(of: Transition) -> Tensor:
            return log_prob(of) + of.log_switch(steps).clamp(min=-1e9).mean()

        _check_learning(model, terms, lambda of: of.m_step(paths, steps))


def check_emission(emission: Emission, profile: Profile) -> None:
    """Check an emission, or each factor (channel) of a product of emissions, against a profile that it is meant for.

    `log_prob` must take any subset of the rows and any batch of latent values, never give NaN, and keep to `support`.
    If a channel holds `Unknown`s, it must give the same results for a batch of their values as for one at a time.
    """
    for channel in emission.channels():
        if len(channel.positions):
            with _worker_copy(channel) as model, torch.no_grad():
                _check_channel(model, copy.deepcopy(profile).double())


def check_profile(profile: Profile, values: Values | None = None) -> None:
    """Check a profile. If observations are restricted, such as to counts, give some typical ones as `values`.

    `moments` must work point by point in any shape, with a positive variance, and `m_step` must be repeatable.
    """
    with _worker_copy(profile) as model, torch.no_grad():
        generator, (low, high) = seeded("profile"), model.bounds
        grid = torch.linspace(low, high, 60, dtype=torch.float64)
        _call("moments", lambda latent: model.moments(latent)[0], (3, 4, 5), grid.view(3, 4, 5))
        _call("the variance of moments", lambda latent: model.moments(latent)[1], (3, 4, 5), grid.view(3, 4, 5))
        mean, variance = moments = torch.stack(model.moments(grid))
        _require(moments.isfinite().all(), "moments is not finite everywhere within the bounds.")
        _require((variance > 0).all(), f"moments gives a variance of {variance.min():g}. It must be above 0.")
        is_pointwise = _same(torch.stack(model.moments(grid[5:20].flip(0))), moments[:, 5:20].flip(1))
        _require(is_pointwise, "moments at one latent value depends on the others that it is given.")
        cells = torch.stack(model.cell_moments(grid, torch.full_like(grid, (high - low) / 100)))
        _require(cells.isfinite().all(), "cell_moments is not finite. It reads moments a little beyond the bounds.")
        observed = mean + variance.sqrt() * normal(generator, len(grid)) if values is None else as_float64(values)
        latent = torch.linspace(low, high, len(observed), dtype=torch.float64)
        latent = (latent + (high - low) / 200 * normal(generator, _DRAWS, len(latent))).clamp(low, high)
        _call("log_prob", model.log_prob, latent.shape, observed, latent)

        def m_step(of: Profile) -> None:
            of.m_step(latent, observed, seeded("m_step"), Workers())

        _check_learning(model, lambda of: of.log_prob(observed, latent), m_step)


@contextlib.contextmanager
def _worker_copy(model: Model) -> Iterator[Model]:
    """Yield a float64 copy of the model, as a worker would receive it, and name its class in any failure."""
    try:
        try:
            travelled = pickle.loads(cloudpickle.dumps(copy.deepcopy(model)))
        except (TypeError, RuntimeError, pickle.PicklingError) as error:
            raise AssertionError(f"it cannot be copied and sent to a worker: {error}") from error
        loose = [name for name, value in vars(model).items() if isinstance(value, Tensor)]
        _require(not loose, f"{', '.join(loose)} would not follow it to a device. Use register_buffer or nn.Parameter.")
        yield travelled.to("cpu").double()
    except AssertionError as error:
        raise AssertionError(f"{type(model).__name__}: {error}") from error.__cause__


def _require(holds: object, message: str) -> None:
    if not holds:
        raise AssertionError(message)


def _same(first: Tensor, second: Tensor) -> bool:
    return first.shape == second.shape and torch.allclose(first, second, rtol=1e-6, atol=1e-6)


def _call(name: str, method: Callable[..., Tensor], shape: tuple[int, ...], *arguments: object) -> Tensor:
    """Call a method, and check that it gives float64 of this shape, repeatably, and leaves its arguments alone."""
    given = [argument.clone() if isinstance(argument, Tensor) else argument for argument in arguments]
    tensors = [(old, new) for old, new in zip(arguments, given, strict=True) if isinstance(old, Tensor)]
    shapes = " and ".join(str(list(old.shape)) for old, _ in tensors)
    on, given_for = (f" on arguments of shape {shapes}", f" for {shapes}") if shapes else ("", "")
    try:
        result = method(*given)
    except (RuntimeError, ValueError, IndexError, TypeError) as error:
        raise AssertionError(f"{name} fails{on}: {error}") from error
    _require(all(old.equal(new) for old, new in tensors), f"{name} changes its arguments.")  # type: ignore[arg-type]
    _require(isinstance(result, Tensor), f"{name} must give a tensor, not {type(result).__name__}.")
    _require(result.shape == shape, f"{name} gives shape {list(result.shape)}{given_for}, not {list(shape)}.")
    _require(result.dtype == torch.float64, f"{name} gives {result.dtype}, not torch.float64.")
    _require(_same(method(*given).nan_to_num(), result.nan_to_num()), f"{name} gives a different result each time.")
    return result


def _check_regimes(model: Transition, ends: Tensor, steps: Steps) -> None:
    count, regime = model.regimes, model.regime(ends[:, None], ends[None], steps)
    well_formed = regime.dtype == torch.long and regime.shape == (7, 7, len(steps))
    in_range = well_formed and 0 <= regime.min() <= regime.max() < count
    _require(in_range, f"regime must give whole numbers from 0 to {count - 1}, in the shape of log_prob.")
    switch = model.log_switch(steps)
    _require(switch.shape == (len(steps), count, count), f"log_switch must have shape [steps, {count}, {count}].")
    _require(not switch.isnan().any(), "log_switch gives NaN.")
    _require(_same(switch[0], switch[0, :1].expand(count, -1)), "the rows of log_switch's first step must be equal.")


def _simulate(model: Transition, steps: Steps, bounds: tuple[float, float]) -> Tensor:
    """Draw one path from the transition, checking that each step integrates to 1. Returns it repeated in every row."""
    generator, width = seeded("transition"), bounds[1] - bounds[0]
    side = width * torch.logspace(-9, 3, 100_000, dtype=torch.float64)
    edges = torch.cat([-side.flip(0), side])
    middles, path = (edges[1:] + edges[:-1]) / 2, [as_float64([bounds[0] + width / 10])]
    for step in range(len(steps)):
        ends = path[-1], path[-1] + middles[:, None], steps[step : step + 1]
        mass = model.log_prob(*ends)[:, 0].exp() * edges.diff()
        _require(not mass.isnan().any(), f"log_prob gives NaN at step {step}.")
        totals = mass.new_zeros(model.regimes).index_add_(0, model.regime(*ends)[:, 0], mass)
        worst = int((totals - 1).abs().argmax())
        _require(
            abs(totals[worst] - 1) < _MASS_TOLERANCE,
            f"log_prob integrates to {totals[worst]:.3g}, not 1, over `current` at step {step}"
            f"{f' in regime {worst}' * (model.regimes > 1)}. After a change of variable it needs the Jacobian.",
        )
        path.append(path[-1] + middles[categorical(mass[None], uniform(generator, 1, 1))[0]])
    return torch.cat(path).repeat(_DRAWS, 1)


def _check_increments(model: IncrementTransition, paths: Tensor, steps: Steps) -> None:
    edges = model.edges(steps)
    are_valid = edges.shape == (len(steps), model.regimes + 1) and (edges > 0).all() and (edges.diff() > 0).all()
    _require(are_valid, f"edges must have shape [steps, {model.regimes + 1}], and be increasing and above 0.")
    outside = model.increment_log_prob(torch.stack([edges[:, 0] * 0.99, edges[:, -1] * 1.01]), steps)
    _require((outside == -math.inf).all(), "increment_log_prob must be -inf outside the edges.")
    _require(
        _same(model.log_prob(paths[:, :-1], paths[:, 1:], steps), model.increment_log_prob(paths.diff(), steps)),
        "log_prob differs from increment_log_prob. If it depends on more than the increment, subclass Transition.",
    )


def _check_hidden(model: HiddenRateTransition, steps: Steps) -> None:
    restarts, (leaps, *sizes) = model.restarts, model.leaps.T
    _require(((restarts >= 0) & (restarts <= len(steps))).all(), "restarts must be indices of the positions.")
    are_valid = torch.isin(leaps, steps.index).all() and (torch.stack(sizes) > 0).all()
    _require(are_valid, "each of leaps must be the index of a step, and then a mean and a σ above 0.")
    if type(model).m_step is HiddenRateTransition.m_step:
        free = [name for name, parameter in model.named_parameters() if parameter.requires_grad]
        _require(not free, f"{', '.join(free)} would never be learned. Make it an Unknown.")
    candidates, laws = Candidates.grid(unknowns_of(model), model.levels), []
    rates, dispersions = (model.levels[:, None] + model.deviations).exp(), []
    for values in candidates.values:
        with substituting(candidates.unknowns, values.unbind()):
            laws.append(_hidden_laws(model))
            dispersions.append(_call("dispersion", model.dispersion, rates.shape, rates))
            _check_prior(model)
    each = torch.stack(dispersions)
    _require((each.isfinite() & (each >= 0)).all(), "dispersion must be finite, and not negative.")
    _require((each == each[0]).all(), "dispersion must not depend on an Unknown.")
    _check_effects(model, torch.stack(laws))


def _hidden_laws(model: HiddenRateTransition) -> Tensor:
    """Check the jump rates, and the first and restart probabilities of the slow log rate. Returns all in one vector."""
    levels, deviations, laws = len(model.levels), len(model.deviations), []
    for name, shape in (("deviation_jumps", (levels, deviations, deviations)), ("level_jumps", (levels, levels))):
        jumps = _call(name, getattr(model, name), shape)
        _require(jumps.isfinite().all(), f"{name} is not finite everywhere.")
        laws.append(jumps - torch.diag_embed(jumps.diagonal(dim1=-2, dim2=-1)))
        _require((laws[-1] >= 0).all(), f"{name} gives a negative rate. It takes rates, not their logs.")
    leads_to = (laws[0] > 0) | torch.eye(deviations, dtype=torch.bool)
    for _ in range(deviations.bit_length()):
        leads_to = leads_to.double() @ leads_to.double() > 0
    advice = "At each level, some deviation must be reachable from all."
    _require(leads_to.all(1).any(1).all(), f"deviation_jumps has no single stationary law. {advice}")
    for name in ("first_level", "restart_level"):
        laws.append(law := _call(name, getattr(model, name), (levels,)))
        _require((law >= 0).all(), f"{name} must give probabilities, none negative or NaN.")
        _require(abs(law.sum() - 1) < 1e-6, f"{name} sums to {law.sum():.3g}, not 1.")
    return torch.cat([law.flatten() for law in laws])


def _check_candidates(model: Emission, latent: Tensor, profile: Profile) -> None:
    """Check that an emission gives the same results for a batch of its unknowns' values as for one at a time."""
    candidates = Candidates.grid(unknowns_of(model), latent)
    shape = len(candidates), len(latent)
    width = torch.full_like(latent, (profile.bounds[1] - profile.bounds[0]) / 100)
    methods: dict[str, Callable[[Tensor], Tensor]] = {
        "cell_log_prob": lambda at: model.cell_log_prob(model.values, at, width, profile),
        "log_prob": lambda at: model.log_prob(model.values, at, profile),
    }
    rows, priors = [], []
    for values in candidates.values:
        with substituting(candidates.unknowns, values.unbind()):
            rows.append(torch.stack([method(latent) for method in methods.values()]))
            priors.append(_check_prior(model))
    alone = torch.stack(rows, 1)
    _require((alone < math.inf).all(), "log_prob gives NaN or +inf for some candidate of its unknowns.")
    _check_effects(model, alone[1])
    with candidates.substituted():
        for (name, method), at, expected in zip(methods.items(), (latent, latent.expand(shape)), alone, strict=True):
            together = _call(f"{name}, with each unknown's value as [{shape[0]}, 1],", method, shape, at)
            _require(_same(together, expected), f"{name} mixes the candidates of its unknowns, which are rows [C, 1].")
        try:
            prior = as_float64(model.log_prior()) + latent.new_zeros(shape[0], 1)
        except (RuntimeError, ValueError, TypeError):
            prior = latent[:0]
    each_own = _same(prior, torch.stack(priors)[:, None])
    _require(each_own, "log_prior must give each candidate's own, as [C, 1], when its unknowns' values are [C, 1].")


def _check_effects(model: Learnable, results: Tensor) -> None:
    """Check that each unknown affects the `results` [C, K], which have a row for each point of their joint grid."""
    unknowns, names = unknowns_of(model), {module: name for name, module in model.named_modules()}
    table = results.view(*(len(unknown.grid) for unknown in unknowns), -1)
    for axis, unknown in enumerate(unknowns):
        has_effect = len(unknown.grid) == 1 or (table != table.narrow(axis, 0, 1)).any()
        _require(has_effect, f"{names[unknown]} has no effect. Read its `value` in each call, and keep no copy of it.")


def _check_prior(model: Learnable) -> Tensor:
    prior = as_float64(model.log_prior())
    _require(prior.numel() == 1 and prior.isfinite(), "log_prior must give one finite number. Sum over the parameters.")
    return prior.reshape(())


def _check_channel(model: Emission, profile: Profile) -> None:
    values, count = model.values, len(model.positions)
    support = model.support()
    _require(support.shape == (2, count), f"support must have shape [2, {count}].")
    everywhere = torch.linspace(*profile.bounds, 200, dtype=torch.float64)[:, None].repeat(1, count)
    low, high = support.clamp(*profile.bounds)
    grid = torch.cat([everywhere, torch.lerp(low, high, uniform(seeded("emission"), 200, count))])
    table = _call("log_prob", model.log_prob, grid.shape, values, grid, profile)
    _require((table < math.inf).all(), "log_prob gives NaN or +inf. An impossible latent value needs -inf.")
    _require(table.isfinite().any(0).all(), "log_prob is -inf at every latent value, for some observation.")
    outside = (grid < support[0]) | (grid > support[1])
    _require((table[outside] == -math.inf).all(), "log_prob must be -inf outside support.")
    _call("log_prob", model.log_prob, (2, 200, count), values, grid.view(2, 200, count), profile)
    try:
        alone = model.log_prob(values[-1:], grid[:, -1:], profile)
    except (RuntimeError, IndexError):
        alone = grid[:0]
    _require(
        _same(alone, table[:, -1:]),
        "log_prob changes when it is given only some rows. Use the `values` argument, not self.values, and put "
        "anything else that differs between observations in further columns of it.",
    )
    latent = grid.gather(0, table.topk(_DRAWS, 0).indices)
    narrow = model.cell_log_prob(values, latent[:1], torch.full_like(latent[:1], 1e-12), profile)
    _require(_same(narrow, table.amax(0, keepdim=True)), "cell_log_prob must tend to log_prob as the cells narrow.")
    _require(model.standardised().shape[:1] == (count,), "standardised must give one row for each observation.")
    if unknowns_of(model):
        _check_candidates(model, latent[0], profile)
    _check_learning(model, lambda of: of.log_prob(values, latent, profile), lambda of: of.m_step(latent, profile))


def _check_learning(model: Model, log_prob: Callable[[Model], Tensor], m_step: Callable[[Model], None]) -> None:
    _check_prior(model)
    by_gradient = type(model).m_step in (Transition.m_step, Emission.m_step, Profile.m_step)
    free = {name: parameter for name, parameter in model.named_parameters() if parameter.requires_grad}
    if by_gradient and free:
        with torch.enable_grad():
            fit = log_prob(model).sum() + model.log_prior()
            slopes = torch.autograd.grad(fit, [*free.values()], allow_unused=True) if fit.requires_grad else ()
        for name, slope in zip(free, slopes or [None] * len(free), strict=True):
            _require(slope is not None, f"{name} gets no gradient, so it cannot be learned. Is it detached or unused?")
            _require(slope is None or slope.isfinite().all(), f"the gradient of {name} is not finite.")
    learned, again, restored = (copy.deepcopy(model) for _ in range(3))
    state = torch.get_rng_state()
    with torch.random.fork_rng(devices=[]), torch.enable_grad():
        m_step(learned)
        _require(state.equal(torch.get_rng_state()), "m_step uses torch's global generator, so seeds would not repeat.")
        m_step(again)
    after = log_prob(learned)
    _require(not after.isnan().any(), "log_prob gives NaN after m_step.")
    _require(_same(log_prob(again), after), "m_step gives a different result each time.")
    restore(restored, learned.state_dict())
    problem = "what m_step learns is not all in state_dict, so a checkpoint would lose it"
    _require(_same(log_prob(restored), after), f"{problem}. Use buffers or parameters.")
