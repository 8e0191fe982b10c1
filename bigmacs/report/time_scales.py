"""The report's opening box, which says whether ages are on a target's time scale or absolute."""

from collections.abc import Iterator, Sequence

from bigmacs.data import scale_name
from bigmacs.phrases import enumerated
from bigmacs.results.age_model import AgeModel
from bigmacs.results.record import RunRecord

_MOST_NAMED = 4


def kinds_of_age(result: RunRecord) -> list[tuple[str, str]]:
    """A (headline, explanation) for each time scale that the run's ages are on; empty if no core was aligned."""
    models = list(result.age_models.values())
    scales: dict[tuple[str, bool], list[AgeModel]] = {}
    for model in models:
        if model.time_scale is not None and not model.is_absolute:
            scales.setdefault((model.time_scale.name, model.time_scale.has_error), []).append(model)
    found = []
    for (name, has_error), own in scales.items():
        lead = f"{_ages_of(own, models)} are on the time scale of {scale_name(name)}"
        lead += ", unless marked absolute." if has_error else "."
        found.append((lead, " ".join(_explained(scale_name(name), has_error, own))))
    if any(error for _, error in scales):
        use = "Use them to compare with dates, or with a record on another scale."
        found.append(("Absolute ages add the error of the time scale itself.", use))
    if whole := [model for model in models if model.is_absolute]:
        found.append((f"{_ages_of(whole, models)} are absolute.", "They include the error of the target's time scale."))
    if found and (plain := [model for model in models if model.time_scale is None]):
        found.append((f"{_ages_of(plain, models)} are calendar ages.", "They rest on dates alone."))
    return found


def _ages_of(some: Sequence[AgeModel], models: Sequence[AgeModel]) -> str:
    return "Ages" if len(some) == len(models) else f"The ages of {_named(some)}"


def _named(models: Sequence[AgeModel]) -> str:
    return f"{len(models)} cores" if len(models) > _MOST_NAMED else enumerated(model.core.name for model in models)


def _explained(name: str, has_error: bool, models: Sequence[AgeModel]) -> Iterator[str]:
    yield "They take that scale as exact, and are for comparing records on it."
    if held := [model for model in models if model.time_scale is not None and model.time_scale.held_by_dates]:
        whose = "" if len(held) == len(models) else f"in {_named(held)} "
        yield f"But {whose}they are also held to the core's own dates, and depart from the scale to fit those."
    if not has_error:
        yield f"Since {name} states no age error, the intervals include none for it, and there are no absolute ages."
