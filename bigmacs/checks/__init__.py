"""What can be said of a core before any long work: rows that cannot be used, mixed-up units, and contradictions."""

import dataclasses
import os

from bigmacs.checks import ages, boundaries, buried, isotopes, proxies, radiocarbon, reservoirs, units
from bigmacs.checks.findings import Findings
from bigmacs.data.cores import Core
from bigmacs.data.stacks import Stack
from bigmacs.errors import InputError, Note
from bigmacs.settings import Settings

__all__ = ["PRIORS_NAMES", "screen"]

PRIORS_NAMES = ("marine", "land")


def screen(core: Core, stack: Stack | None = None, settings: Settings | None = None) -> tuple[Core, list[Note]]:
    """The core without the rows that cannot be used, and notes on those and on anything suspicious.

    Args:
        core: The core, as it is to be dated.
        stack: The stack that it is to be aligned to, if that is known.
        settings: The run's settings. Without them, nothing that depends on the model is checked.

    Raises:
        InputError: If units are mixed up, if hard limits on age contradict each other, if no row is usable, or if
            a buried section has no age.
    """
    findings = Findings(core.name)
    _check_priors(core.settings.priors, findings)
    units.check_radiocarbon_units(core.radiocarbon, findings)
    units.check_depth_signs(core, findings)
    core = dataclasses.replace(
        core,
        d18o=isotopes.usable(core.d18o, findings),
        radiocarbon=radiocarbon.usable(core, findings),
        ages=ages.with_width(core.ages, findings),
        proxies=[proxies.usable(each, findings) for each in core.proxies],
    )
    if not len(core.d18o) + len(core.radiocarbon) + len(core.ages) + len(core.aligned):
        reasons = "".join(f" {note.message}" for note in findings.notes)
        reasons += "".join(f" Its {each.name} has no target." for each in core.proxies)
        raise InputError(f"{core.name}: it has no usable rows of δ18O, radiocarbon dates or other ages.{reasons}")
    boundaries.check_range(core, findings)
    units.check_scales(core, stack, findings)
    proxies.check_targets(core, findings)
    ages.check_limits(core, findings)
    if settings is not None:
        buried.check_top(core, stack, settings, findings)
    ages.note_oddities(core, findings)
    reservoirs.note_doubts(core, findings)
    isotopes.note_oddities(core.d18o, stack, findings)
    return core, findings.notes


def _check_priors(priors: str | None, findings: Findings) -> None:
    if priors is not None and priors not in PRIORS_NAMES and not os.path.isfile(os.path.expanduser(priors)):
        raise findings.refusal(f"core.priors is {priors!r}, which is no file, and not {' or '.join(PRIORS_NAMES)}.")
