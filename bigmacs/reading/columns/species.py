"""Classify the name of a species or material: benthic or planktic foraminifera, terrestrial, or other."""

import re
from typing import Literal

from bigmacs.reading.headers import words

Habitat = Literal["benthic", "planktic", "terrestrial", "other", "mixed"]

# Benthic species whose epithet is better known from a planktic one.
_NAMESAKES = re.compile(r"\b(c|cib\w*) pachy\w*|\b(p|pullenia|s|sphaeroidina) bulloides|\b(b|bulimina) inflata")
# Each entry is the start of a word; one that ends in $ is a whole word.
_STEMS: dict[Habitat, str] = {
    "benthic": """
        benth bent$ ben$ bf$ epibenth epifaun infaun cib$ cibs$ cibic cibw cw$ uvi uv$ planulin fontbot lobatul
        oridors nuttall melonis hoeglund gyroidin bulimin globobulim bolivin brizalin cassidul globocassid islandiell
        elphid epistomin pullenia pyrgo nonion hyalinea hanzawaia anomalin heterolep ammonia quinqueloc stensioin
        gavelinell osangular sphaeroidina$ chilostom stilostom ehrenberg
        wuell wuel$ wull kullenb mundul peregr hispid proboscid auberian senticos mediterranea$ akitaen bifurcat
        umbon tener$ barlee pompil elegans ariminen robertsonian cicatric corpulent bradyi mckann havanen grimsdal
        eocaen praemund truempy exigua subglobos affinis aculeata neoteret teretis laevigat reniform norcross
        excavat balthica soldan orbicularis murrhin pseudounger floridan
    """,
    "planktic": """
        plank planct plk$ pf$ globiger globorot globoconell globoturb globoquad neogloboq pulleniatin orbulin
        trilobatus turborotal dentoglob sphaeroidinell hastiger morozov acarinin subbotin paraglobo catapsyd
        rub$ ruber gruber sac$ sacc gsac trilob quadrilob bull$ bulloid gbull pachy npach nps$ npl$ npd$ incompta
        dutert inflata truncatul trunc$ menard tumida obliq$ obliqu$ obliquiloc universa crassaf hirsut scitul
        quinquelob glutinat siphonif aequilat conglobat falconen calida rubescens tenell elongatus albus venezuelana
        altispir
    """,
    "terrestrial": "wood charcoal peat$ leaf leaves twig seed terrestrial plant$ plants$ macrofossil pollen needle",
    "other": """
        sw$ seawater water$ ivc$ ivf$ ice$ bulk diatom opal silica coral speleothem calcrete precip fine$ coccolith
        ostracod otolith pterop stack lr04 h2o carb$ carbonate caco3
    """,
}
_PATTERNS = {
    habitat: re.compile(r"\b(" + "|".join(stems.replace("$", r"\b").split()) + ")") for habitat, stems in _STEMS.items()
}
# NOAA writes d18Oforams-b and d18Oforams-p; others write d18Ob and d18Op.
_LETTER = re.compile(r"\b(?:d18o|forams?) ([bpw])(?: permil| v?pdb| v?smow)*$")
_BINOMIAL = re.compile(r"\b[A-Za-z]\. ?[A-Za-z]{3,}|\bspp?\b", re.IGNORECASE)


def habitat(text: str) -> Habitat | None:
    """The habitat of the taxon or material in `text`; `mixed` if both benthic and planktic, None if unknown."""
    plain = _NAMESAKES.sub("benthic", words(text))
    found = [name for name, pattern in _PATTERNS.items() if pattern.search(plain)]
    if "benthic" in found and "planktic" in found:
        return "mixed"
    if re.search(r"\b(sw|seawater|ivc|ivf|v?smow|lr04|stack)\b", plain):
        return "other"
    if not found and (letter := _LETTER.search(plain)):
        return "benthic" if letter[1] == "b" else "planktic" if letter[1] == "p" else "other"
    return found[0] if found else None


def names_a_species(text: str) -> bool:
    """Whether `text` contains something shaped like a species name, "G. something" or "Something sp."."""
    return _BINOMIAL.search(text) is not None
