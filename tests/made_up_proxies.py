"""Results with proxies and time scales, built by hand like those of `made_up`."""

import dataclasses

import made_up
import numpy as np

from bigmacs import Proxy, ProxyFit, Stack, Target, Ties
from bigmacs.results.time_scale import TimeScale

# The share by which each draw's absolute ages exceed those on the target's scale.
STRETCH = np.linspace(-0.1, 0.3, 50)


def climate(age):
    return -40 + 2 * np.sin(age) + np.sin(2.7 * age)


def target(name="Ice", oldest=40.0, error=0.02, **rest):
    age = np.linspace(0, oldest, 201)
    return Target(name, age, climate(age), error and error * age, **rest)


def time_scale(model, name, error=True, **rest):
    if not error:
        return TimeScale(name=name, **rest)
    age, limits = np.linspace(0, 100, 3), np.outer([-np.inf, np.inf], np.ones(len(model.depth)))
    return TimeScale(name=name, age=age, error=np.outer(STRETCH, age), limits=limits, **rest)


def with_proxy(model, name="SST", to=None, scale=-0.5, rows=30, **changes):
    """The `model` with one more proxy, which is `scale` × its target + 3 but for an outlier in the third row.

    The first proxy sets the time scale.
    """
    to, depth = to or target(), np.linspace(0, 2, rows)
    age = model.ages(depth)["median"].to_numpy()
    outlier, exact = 0.9 * (np.arange(rows) == 2), scale * climate(age) + 3
    figures = {"sign_margin": None, "margin": 12.0, "correlation": 0.8, "smoothing": 0.1, "drift_time": 6.0}
    fit = ProxyFit(
        name=name,
        sign=int(np.sign(scale)),
        shift=3.0,
        scale=scale,
        before=np.linspace(age[0], age[-1] + 2, rows),
        after=age,
        fitted=np.where(age <= to.age[-1], exact, np.nan),
        outlier=outlier,
        **figures | {"weight": 0.4, "share": 1.0} | changes,
    )
    proxy = Proxy(name, depth, exact + scale * outlier, to, None if fit.sign_margin else fit.sign)
    return dataclasses.replace(
        carrying(model, proxy),
        proxy_fits={**model.proxy_fits, name: fit},
        time_scale=model.time_scale or time_scale(model, to.name, to.age_error is not None),
    )


def carrying(model, proxy):
    return dataclasses.replace(model, core=dataclasses.replace(model.core, proxies=(*model.core.proxies, proxy)))


def stacked(name="SST (°C)", size=1.0):
    """A result whose two cores' proxy was stacked, starting from a target. The first has benthic δ18O too."""
    age = np.linspace(0, 30, 121)
    stack = Stack("built", age, size * climate(age), size * 0.3, 0.1 + 0.01 * age, name)
    cores = [made_up.age_model("A"), made_up.age_model("B", seed=1, d18o=False)]
    inputs = tuple(with_proxy(model, name, target(citation="Frost 1999.")).core for model in cores)
    models = [with_proxy(model, name, Target(stack), 2 / size) for model in cores]
    paths = np.tile(stack.mean, (3, 1))
    return made_up.result(*models, built=True, inputs=inputs, stack=stack, stack_paths=paths, stack_noisy_paths=paths)


def with_ties(model, to=None):
    """The `model` with two ties to the target `to`, each 0.3 kyr older than its median there."""
    ties = Ties([0.5, 1.5], model.ages([0.5, 1.5])["median"] + 0.3, [0.1, 0.2], to)
    return dataclasses.replace(model, core=model.core.with_tables(ties=ties))


def refitted(model, name="SST", **changes):
    fits = {**model.proxy_fits, name: dataclasses.replace(model.proxy_fits[name], **changes)}
    return dataclasses.replace(model, proxy_fits=fits)
