"""The public `Target`, `Proxy` and `Ties`, which extend their base classes to find a target by name or file."""

import dataclasses
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from bigmacs.data import DatedRecord, Stack
from bigmacs.data.downloads import STACK_NAMES
from bigmacs.data.published_targets import TARGET_NAMES, is_published, published
from bigmacs.errors import InputError
from bigmacs.evidence import ProxyTable, TieTable
from bigmacs.reading.options import TARGET_OPTIONS, ReadOptions, listed
from bigmacs.reading.references.targets import read_target

if TYPE_CHECKING:
    from bigmacs.results.age_model import AgeModel
    from bigmacs.results.record import RunRecord

TargetLike: TypeAlias = "str | os.PathLike[str] | DatedRecord | Stack | AgeModel | RunRecord"

_FILE_OPTIONS = (*TARGET_OPTIONS, "encoding", "decimal")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Target(DatedRecord):
    """A dated record to align a proxy to: an ice core, a speleothem, a stack or another core.

    Give its name and columns, or `name` alone as one of these:

    - a published name: `NGRIP`, `EDC`, `China speleothems`, or a stack's, such as `LR04`;
    - a file with columns of age, value and perhaps age error. What it leaves open is chosen by the reading options
      `target_column`, `target_age`, `target_error`, `target_age_unit`, `target_sheet`, `encoding` and `decimal`;
    - a `Stack`, or a `Result` that built one;
    - a dated core, as `result["K7"]`. `AgeModel.as_target` chooses among its records.

    Attributes:
        name: Any text.
        age: Increasing, in kyr before 1950. Values that share an age are averaged.
        value: In any units.
        age_error: The 1σ error (kyr) of each age, or None. It may be given as one value, and with NaN in places.
        error_kind: `counted` if the error adds up with age, or `smooth`. By default, counted if it starts from next to
            nothing and keeps growing.
        label: What the values are, with their unit, for figures.
        citation: What to cite.
        remark: What a user should know of it. A run repeats it as a note.
    """

    def __init__(
        self,
        name: TargetLike,
        age: ArrayLike | None = None,
        value: ArrayLike | None = None,
        age_error: ArrayLike | None = None,
        *,
        error_kind: Literal["counted", "smooth"] | None = None,
        label: str = "",
        citation: str = "",
        remark: str = "",
        **options: str | None,
    ) -> None:
        if unknown := [key for key in options if key not in _FILE_OPTIONS]:
            raise InputError(f"A target has no option {unknown[0]!r}. Those for its file are {listed(_FILE_OPTIONS)}.")
        from_file = isinstance(name, str | os.PathLike) and not is_published(name) and age is None
        if not from_file and (idle := [key for key, choice in options.items() if choice is not None]):
            raise InputError(f"`{idle[0]}` is for a target that is read from a file.")
        given: dict[str, Any] = {"error_kind": error_kind, "label": label, "citation": citation, "remark": remark}
        if age is not None and value is not None:
            if not isinstance(name, str):
                raise InputError(f"A target that is given its ages and values needs a name, not {name!r}.")
            super().__init__(name, age, value, age_error, **given)
            return
        if age is not None or value is not None:
            raise InputError(f"Target {name}: give both its ages and its values.")
        found = _find(name, None, ReadOptions().updated(options))
        columns = {field.name: getattr(found, field.name) for field in dataclasses.fields(found)}
        if age_error is not None:
            columns |= {"age_error": age_error, "error_kind": None}
        super().__init__(**columns | {key: text for key, text in given.items() if text})


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Proxy(ProxyTable):
    """Any measurement along a core, in any units, with the target that it is to be aligned to. A depth may repeat.

    Attributes:
        name: Any text, and unique within its core. Proxies of several cores are stacked by it.
        depth: In m.
        value: In any units.
        target: A `Target`, given as that or as anything that `Target` takes alone. Of a dated core, the record with
            this proxy's name is preferred. With None, the proxy dates nothing, and is kept for a stack or as a target.
        sign: 1 if the proxy rises with the target, -1 if it falls, or None to let the evidence choose.
    """

    def __init__(
        self,
        name: str,
        depth: ArrayLike,
        value: ArrayLike,
        target: "TargetLike | None" = None,
        sign: int | None = None,
        *,
        origin: Sequence[str] | None = None,
    ) -> None:
        super().__init__(name, depth, value, None if target is None else target_for(target, name), sign, origin=origin)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Ties(TieTable):
    """Tie points: depths that were matched to events of a target, with the events' ages on that target's time scale.

    A tie is met on that scale, and the scale's own error enters only the absolute ages. For calendar ages, use `Ages`.

    Attributes:
        depth: In m.
        age: In kyr before 1950, on the target's time scale.
        error: The Gaussian 1σ error (kyr) of the match, without the error of the time scale.
        target: A `Target`, given as that or as anything that `Target` takes alone. None means the scale that the
            core's ages are on: that of its first proxy's target, or else of its δ18O's stack. If it has neither, the
            ties are calendar ages.
    """

    def __init__(
        self,
        depth: ArrayLike,
        age: ArrayLike,
        error: ArrayLike,
        target: "TargetLike | None" = None,
        *,
        origin: Sequence[str] | None = None,
    ) -> None:
        super().__init__(depth, age, error, None if target is None else target_for(target), origin=origin)


def target_for(source: TargetLike, proxy: str | None = None) -> Target:
    """The `Target` that a name, file, stack or dated core stands for. Of a core, the proxy named `proxy` is used."""
    return source if isinstance(source, Target) else Target(_find(source, proxy, ReadOptions()))


def _from_file(source: str | os.PathLike[str], options: ReadOptions) -> DatedRecord:
    path = Path(os.path.expanduser(source))
    if os.path.isdir(path) or (path.suffix == ".nc" and os.path.exists(path)):
        raise InputError(
            f"The target {path} is no table. Of a result, give its stack.txt or a file in its targets/; or in Python, "
            "what `bigmacs.load` gives."
        )
    if not os.path.exists(path):
        raise InputError(
            f"There is no target {os.fspath(source)!r}. Give a file of age and value, "
            f"one of {', '.join(TARGET_NAMES)}, or a stack: {', '.join(STACK_NAMES)}."
        )
    return read_target(path, options)


def _find(source: TargetLike, proxy: str | None, options: ReadOptions) -> DatedRecord:
    """Resolve a name, file, stack, result or dated core to a dated record. Of a core, `proxy` is preferred."""
    if isinstance(source, DatedRecord):
        return source
    if isinstance(source, Stack):
        return source.as_target()
    if isinstance(source, str) and is_published(source):
        return published(source)
    if isinstance(source, str | os.PathLike):
        return _from_file(source, options)
    # Results need pandas, which other input should not wait for.
    from bigmacs.results.age_model import AgeModel
    from bigmacs.results.record import RunRecord

    if isinstance(source, RunRecord):
        if source.stack is not None:
            return source.stack.as_target()
        if len(source.age_models) > 1:
            first = next(iter(source))
            raise InputError(f"That result has no stack, so choose a core as the target: result[{first!r}].")
        (source,) = source.age_models.values()
    if isinstance(source, AgeModel):
        return source.as_target(proxy if any(each.name == proxy for each in source.core.proxies) else None)
    kind = "an array" if isinstance(source, np.ndarray) else f"a {type(source).__name__}"
    raise InputError(f"A target is a Target, a published name, a file, a Stack or a dated core, not {kind}.")
