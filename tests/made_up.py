"""Results built by hand from random numbers, for testing what is done with a result."""

import dataclasses

import numpy as np

from bigmacs import D18O, AgeModel, Ages, Core, Curve, Diagnostics, Note, Radiocarbon, Result, Settings, Stack
from bigmacs.evidence.table import LATER_COLUMNS

AWKWARD_NAMES = (
    "../up",
    "a/b",
    "a_b",
    "$x^{$",
    "<script>alert(1)</script>",
    "=1+1",
    "Côte",
    "Cote",
    "cote",
    "_u",
    "NUL",
)


def stack(name="made up", oldest=60.0):
    age = np.linspace(0, oldest, 121)
    return Stack(name, age, 4 - 0.8 * np.cos(age / 7), 0.1 + 0.02 * np.sin(age))


def model_of(core, depth, draws, **changes):
    diagnostics = Diagnostics(
        converged=True, iterations=3, log_evidence=-12.5, acceptance=0.4, median_error=0.01, limit_error=0.03
    )
    plain = AgeModel(
        core=core,
        depth=np.asarray(depth, dtype=float),
        draws=np.asarray(draws, dtype=float),
        shift=0.2,
        scale=1.1,
        average_rate=np.full(len(depth), 0.1),
        d18o_outlier=np.linspace(0, 0.6, len(core.d18o)),
        radiocarbon_outlier=np.linspace(0, 0.9, len(core.radiocarbon)),
        ages_outlier=np.zeros(len(core.ages)),
        diagnostics=diagnostics,
    )
    return dataclasses.replace(plain, **changes)


def age_model(name="GeoB7920-2", depths=21, draws=50, seed=0, d18o=True):
    """A 2 m core at about 0.1 m/kyr, with three dates and a tephra."""
    random = np.random.default_rng(seed)
    depth = np.linspace(0, 2, depths)
    ages = 2 + np.cumsum(random.gamma(20, 1 / depths, (draws, depths)), axis=1)
    true = ages.mean(axis=0)
    dated = [1, depths // 2, -2]
    core = Core(
        name,
        d18o=D18O(depth, 1.1 * stack().at(true)[0] + random.normal(0.2, 0.1, depths)) if d18o else D18O(),
        radiocarbon=Radiocarbon(depth[dated], Curve.named("Marine20").at(true[dated])[0], 0.05, 0.0, 0.2),
        ages=Ages([depth[3]], [true[3]], 0.3),
    )
    return model_of(core, depth, ages)


def wander(draws, depths, random, memory=0.9):
    """[draws, depths]: standard normal values, each correlated by `memory` with the one above it."""
    values = random.standard_normal((draws, depths))
    for column in range(1, depths):
        values[:, column] = memory * values[:, column - 1] + np.sqrt(1 - memory**2) * values[:, column]
    return values


def ambiguous(name="two ways", older_by=12.0, **changes):
    """An `age_model` in which the base is `older_by` (kyr) in 30% of the draws, most of all at 2 m."""
    plain = age_model(name, draws=400)
    moved = np.outer(np.arange(400) % 10 < 3, older_by * (plain.depth - 1).clip(0))
    return dataclasses.replace(plain, draws=plain.draws + moved, **changes)


def result(*models, built=False, **changes):
    models = models or (age_model(),)
    paths = stack().mean + np.random.default_rng(1).normal(0, 0.05, (2, 30, 121))
    plain = Result(
        age_models={model.core.name: model for model in models},
        inputs=tuple(model.core for model in models),
        target=stack(),
        converged=True,
        settings=Settings(),
        notes=(Note("A date is an outlier.", models[0].core.name), Note("Marine20 was used.", level="info")),
        versions={"bigmacs": "0.1.0"},
        timings={"align": 1.5},
    )
    if built:
        changes = {"stack": stack("built"), "stack_paths": paths[0], "stack_noisy_paths": paths[1], **changes}
        changes = {"changes": (0.5, 0.05), "regime_matrix": np.full((4, 3), 1 / 3), **changes}
    return dataclasses.replace(plain, **changes)


def rows_of(table):
    """A table's rows, rounded, without where they come from, how they were reported and how unsure their depths are."""
    columns = [each for name, each in table.columns().items() if name not in ("origin", *LATER_COLUMNS)]
    return list(zip(*((each.round(9) if each.dtype.kind == "f" else each).tolist() for each in columns), strict=True))
