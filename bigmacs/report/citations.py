"""The references to cite for a result. A calibration curve's reference is the one in the header of its file."""

from collections.abc import Iterator

from bigmacs.data import BUILT, ZONES, recipe
from bigmacs.results.record import RunRecord

_METHOD = (
    "Lee, Lisiecki, Rand, Gebbie and Lawrence. Bayesian Inference Gaussian Process Multiproxy Alignment of "
    "Continuous Signals (BIGMACS): Applications for Paleoceanography. arXiv 1907.08738."
)
_PROGRAM = (
    "Lee, Rand, Lisiecki, Gebbie and Lawrence 2023. Bayesian age models and stacks: combining age inferences from "
    "radiocarbon and benthic δ18O stratigraphic alignment. Clim. Past 19, 1993. doi:10.5194/cp-19-1993-2023"
)
_CURVES_2013 = (
    "Reimer et al. 2013. IntCal13 and Marine13 radiocarbon age calibration curves 0-50,000 years cal BP. "
    "Radiocarbon 55(4). doi:10.2458/azu_js_rc.55.16947"
)
_CURVES = {
    "IntCal20": "Reimer et al. 2020. The IntCal20 Northern Hemisphere radiocarbon age calibration curve "
    "(0-55 cal kBP). Radiocarbon 62. doi:10.1017/RDC.2020.41",
    "Marine20": "Heaton et al. 2020. Marine20: the marine radiocarbon age calibration curve (0-55,000 cal BP). "
    "Radiocarbon 62. doi:10.1017/RDC.2020.68",
    "SHCal20": "Hogg et al. 2020. SHCal20 Southern Hemisphere calibration, 0-55,000 years cal BP. Radiocarbon 62. "
    "doi:10.1017/RDC.2020.59",
    "IntCal13": _CURVES_2013,
    "Marine13": _CURVES_2013,
    "SHCal13": "Hogg et al. 2013. Radiocarbon 55(4). doi:10.2458/azu_js_rc.55.16783",
    **dict.fromkeys(ZONES, "Hua et al. 2022. Radiocarbon 64, 723. doi:10.1017/RDC.2021.95"),
}
_STACKS = {"DNEA": _PROGRAM, "ITWA": _PROGRAM, "LR04": "Lisiecki and Raymo 2005. Paleoceanography 20, PA1003."}


def _component_curves(curve: str) -> list[str]:
    found = recipe(curve)
    return [curve] if found is None else [*dict(found.parts), *filter(None, [found.zone])]


def _targets(result: RunRecord) -> Iterator[tuple[str, str]]:
    """A (subject, reference) for each target of ties or of an aligned proxy, before a built stack replaced it."""
    for core in (each for each in result.inputs if each.name in result.age_models):
        model = result[core.name]
        targets = [proxy.target for proxy in core.proxies if proxy.name in model.proxy_fits]
        for target in filter(None, [*targets, model.core.ties.target if len(model.core.ties) else None]):
            reference = target.citation or _STACKS.get(target.name, "The source of this record and of its time scale.")
            yield f"Target {target.name}", reference


def citations(result: RunRecord) -> list[tuple[str, str]]:
    """A (subject, reference) for the method and for each curve, stack and target that the run used."""
    cited = [("The method", _METHOD), ("BIGMACS", _PROGRAM)]
    used = {str(curve) for model in result.age_models.values() for curve in model.core.radiocarbon.curve}
    for curve in sorted({part for name in used for part in _component_curves(name)}):
        cited.append((curve, _CURVES.get(curve, "The source of your own calibration curve.")))
    if result.target is not None and result.target.name == BUILT:
        cited.append(("The stack", "The sources of the cores that it was built from."))
    elif result.target is not None:
        name = result.target.name
        cited.append((f"Stack {name}", _STACKS.get(name, "The publication that this stack comes from.")))
    cited += dict.fromkeys(_targets(result))
    version = f"bigmacs {result.versions.get('bigmacs', '')}".strip()
    return [*cited, ("This run", f"{version}, model {result.settings.model.name}, seed {result.settings.seed}.")]
