"""Interpret column headers: which quantity a header names, and in which unit."""

import contextlib
import functools
import re
import unicodedata
from enum import Enum, auto

# Applied in order to a header in lower case. A code page without Greek turns δ and Δ into "?".
_SPELLINGS = [
    (re.compile(pattern), word)
    for pattern, word in (
        (r"[δ∂∆△]|\?(?=\s?(18|13|14|r\b|r_))", " d"),
        (r"±|\+/?-", " pm "),
        (r"[σς]|(?<=[12])\s?\?", " sigma "),
        (r"‰|o/oo|%o|per ?mill?e?", " permil "),
        (r"%", " percent "),
        (r"\b([kms])\. ?([ydae])\b\.?", r"\1\2"),
        (r"\b(years|yrs?)( bp)?\W{0,2}[x×*] ?(1,?000|10\^?-?3)", " kyr "),
        (r"(10\^?3|1,?000|thousands? of|thousand|\bk)[ _]?(years|yrs?)", " kyr "),
        (r"[^a-z0-9]+", " "),
        (r"(delta ?|del ?|d ?)?(?<!\d)18(o| o\b)|(delta ?|del ?|d ?|\b)o ?18(?!\d)|oxygen isotopes?|\bd18\b", " d18o "),
        (r"(delta ?|del ?|d ?)?(?<!\d)13(c| c\b)|(delta ?|del ?|d ?|\b)c ?13(?!\d)", " d13c "),
        (r"(?<!\d)14(c(?!al\b|m\b|ore|hron)| c\b)|radio ?carbon", " 14c "),
        (r"\b(age|d|delta|f|raw|)c ?14(?!\d)", r"\1 14c "),
        (r"\bf +14c|\bf(rac|raction)? ?(of )?mod(ern)?(?=\b|unc|err|sd)|\bmodern fraction|\bfmc?\b", " activity fm "),
        (r"\b(percent|pct) ?(of )?(modern( carbon| c\b)?|mc\b)|\bpmc\b", " activity pmc "),
        (r"\b(d|dd|delta) +14c", " activity "),
        (r"\b(delta ?|del|d ?)r(?=\b|err|sd|std|unc|13|20)", " dr "),
        (r"\b(delta ?|d ?)std\b(?! dev)", " dr error "),
        (r"\bres(?=err|off|corr|eff|sd\b)|\br(?=err|age\b)|\breservorio\b", " res "),
        (r"(depths?|errors?|uncertainty|reservoir|uncalibrated|calibrated|calendar|hiatus|slumps?)", r" \1 "),
        (r"\b(cal|res)?age(?!s\b)", r" \1 age "),
        (r"\b(cal)?(ka|kyrs?|ky|yrs?|years?)?(bp)?\b", r"\1 \2 \3"),
        (r"\b([12]) ?(sigma|sig|sd|se|s)\b", r" \1 sigma "),
    )
]


class Role(Enum):
    DEPTH = auto()
    TOP = auto()
    BOTTOM = auto()
    D18O = auto()
    RADIOCARBON = auto()
    ACTIVITY = auto()  # F14C or pMC.
    CORRECTED = auto()  # A 14C age from which a reservoir age has been taken.
    CALENDAR = auto()
    AGE = auto()  # An age of no stated kind.
    DELTA_R = auto()
    RESERVOIR = auto()  # The whole reservoir age, which is not ΔR.
    CURVE = auto()
    KIND = auto()
    HIATUS = auto()
    CHEMISTRY = auto()  # Not read, but it may own the error column beside it.
    NONE = auto()


@functools.lru_cache(maxsize=4096)
def words(text: str) -> str:
    """The text in lower-case ASCII words, with one spelling for each term: "δ¹⁸O (‰)" becomes "d18o permil"."""
    with contextlib.suppress(UnicodeError):
        # UTF-8 that a spreadsheet once opened as Windows text.
        text = text.encode("cp1252").decode("utf-8")
    # Read in the wrong code page, the Δ of ΔR and the δ of δ18O are one or two other letters.
    text = re.sub(r"(?<![A-Za-z])[^\x00-\x7f\s]{1,2}(?=R(?![a-z])|18[Oo])", " d", text[:400])
    decomposed = unicodedata.normalize("NFKD", text).lower()
    text = "".join(letter for letter in decomposed if not unicodedata.combining(letter))
    for pattern, word in _SPELLINGS:
        text = " ".join(pattern.sub(word, text).split())
    return text


def says(text: str, pattern: str) -> bool:
    """Whether the regular expression `pattern` matches whole words of `text`, once `words` has normalised it."""
    return re.search(rf"\b(?:{pattern})\b", words(text)) is not None


ERROR_WORDS = (
    r"errors?|errs?|sd|std|stdev|stddev|stderr|dev|deviation|sigma|sig|uncert\w*|unct?|pm|se|fehler|erreur|"
    r"2 ?x?sd|twosigma|sigma[12]|err[12]s"
)
ERA_WORDS = r"ad|ce|bc|bce|b2k"
AGE_WORDS = r"ages?|time|iceage|gasage|alter|edad"
RADIOCARBON_WORDS = r"14c|ams|conventional|cra|rc|rcybp|uncal|uncalibrated"
TIE_WORDS = r"ties?|tiepoints?|tephras?"
SLUMP_WORDS = r"slumps?|turbidites?"
CALENDAR_WORDS = r"cal|calendar|(?<!not )calibrated|calib|(intcal|marine|shcal)\d\d age|tie|tiepoints?|tephras?"
DEPTH_WORDS = r"depths?|[arc]?mcd|c?mbsf|c?csf|tiefe|teufe|profondeur|profundidade?|profondita"
_END_WORDS = {Role.TOP: r"top|upper|from|start|oben", Role.BOTTOM: r"bottom|bot|base|lower|to|end|unten"}
_NOT_DEPTH = r"water|elevation|habitat|calcification|thickness|rate|section|sect|offset|units?|type|scale"
_RESERVOIR_WORDS = (
    r"reservoir|res|mra|fre|hard ?water|r age|^r( t| yrs?| years| ka| kyr| 14c| error|$)|"
    r"^(age |14c |marine )?(offsets?|correction)(?! ([cm]?m|permil)\b)"
)
_LABELS = (
    r"id|code|label|number|no|nr|material|mat|type|method|notes?|comments?|source|reference|flag|mass|weight|yield"
)
_DEPTH_UNITS = {
    "mm": r"mm|millimet(er|re)s?",
    "cm": r"cm|cmbsf|cmcd|centimet(er|re)s?",
    "m": r"m|met(er|re)s?|[ar]?mcd|mbsf|c?csf",
}
_AGE_UNITS = {
    "Myr": r"ma|myrs?|my$|my bp|million",
    "kyr": r"ka|kyrs?|ky|kyears?|kilo ?years?|kiloannum",
    "yr": r"yrs?|years?|y|a$|a bp|bp|ybp|rcybp|jahre|ans",
}
UNIT_WORDS = "|".join([*_DEPTH_UNITS.values(), *_AGE_UNITS.values(), "1 sigma"])
PER_METRE = {"m": 1, "cm": 100, "mm": 1000}
PER_KYR = {"yr": 1000, "kyr": 1, "Myr": 0.001}


def depth_unit(text: str) -> str | None:
    return next((unit for unit, pattern in _DEPTH_UNITS.items() if says(text, pattern)), None)


def age_unit(*texts: str) -> str | None:
    """The largest unit of age that any of the `texts` names: "Myr", "kyr", "yr" (as a bare "BP" does) or None."""
    found = next((unit for unit, pattern in _AGE_UNITS.items() if any(says(text, pattern) for text in texts)), None)
    return found or ("yr" if any(re.search(r"[(\[]a\W*[)\]]", text.lower()) for text in texts) else None)


def activity_unit(text: str) -> str | None:
    """The unit of 14C activity that `text` names, "F14C" or "pMC"; None if it names neither."""
    if says(text, "pmc") or (says(text, "fm") and says(text, r"(?<!\d )percent")):
        return "pMC"
    return "F14C" if says(text, "fm") else None


def is_boundary(header: str) -> bool:
    """Whether a header names rate boundaries. Only the bare word counts: stages and zones have boundaries too."""
    pattern = r"(depths? (of )?)?(rate )?boundar(y|ies)( depths?)?( in)?( (c?m|mm|[arc]?mcd|c?mbsf))*"
    return re.fullmatch(pattern, words(header)) is not None


def is_error(header: str) -> bool:
    """Whether a header names a column of measurement errors. "ΔR (±50)" does not: it holds values."""
    # PANGAEA shortens "error" to "e", but the "E." of "E. exigua" is a genus.
    header = re.sub(r"(?<=\S) ?\(?(±|\+/-) ?(?!95|68)(\d\d+|0[.,]\d+)", "", header)
    return says(header, f"{ERROR_WORDS}|(age|activity|effect|dr|std) e|e$") or header.strip() in ("+", "-")


@functools.lru_cache(maxsize=4096)
def role(header: str) -> Role:
    """The quantity that a header names. For a column of errors, the quantity that they are errors of."""
    if says(header, "d18o"):
        return Role.NONE if says(header, r"stages?|age|temp\w*|sst|depth|count|min|max|species$|taxon") else Role.D18O
    if says(header, r"c?curve|kurve|courbe|curva|cc|calcurves?|calibration$") and not says(header, r"age|vol\w*"):
        return Role.CURVE
    if words(header) in ("kind", "mode", "distribution", "age kind", "constraint"):
        return Role.KIND
    if says(header, "hiatus") and (says(header, "length|duration") or age_unit(header) or is_error(header)):
        return Role.HIATUS
    # What a comment in brackets says of a reservoir age does not make it anything else.
    name = re.sub(r"(?<=\S) ?[(\[].*", "", header)
    if name != header and role(name) in (Role.DELTA_R, Role.RESERVOIR) and not says(header, "dr|offsets? [cm]?m"):
        return role(name)
    return _depth_role(header) or _age_role(header)


def _depth_role(header: str) -> Role | None:
    if says(header, _NOT_DEPTH) or says(header, "age|14c|ka|kyr|yr"):
        return None
    rest = re.sub(r"\b(sample|slump|turbidite|interval|core|in|of|[cm]?m)\b", "", words(header)).strip()
    named = says(header, DEPTH_WORDS)
    for end, pattern in _END_WORDS.items():
        if re.fullmatch(pattern, rest) or (named and says(header, pattern) and not says(header, "(from|below) .*top")):
            return end
    if named and says(header, "min|max"):
        return Role.TOP if says(header, "min") else Role.BOTTOM
    return Role.DEPTH if named or (rest in ("", "mid", "midpoint") and depth_unit(header)) else None


def _age_role(header: str) -> Role:
    aged = says(header, r"ages?|dates?|alter|edad") or says(header, r"bp|ka|kyrs?|yrs?|years?")
    if activity_unit(header):
        return Role.RADIOCARBON if age_unit(header) else Role.ACTIVITY
    if says(header, r"activity|fraction|modern|permil") or (says(header, "d13c") and not aged):
        return Role.CHEMISTRY
    is_label = not is_error(header) and says(header, f"({_LABELS})$")
    if is_label or says(header, r"rate|sr|lsr|mar|flux|cm|ventilation|b p age|difference"):
        return Role.NONE
    if says(header, CALENDAR_WORDS) and (aged or is_error(header) or says(header, "14c")):
        return Role.CALENDAR
    in_the_lab = r"(d13c|fractionation) cor\w*|cor\w* for (\w+ )?(d13c|fractionation|background)"
    raw = says(header, rf"(not|non|no|un) (\w+ )?corr\w*|{in_the_lab}")
    corrected = says(header, r"corrected|corr|cor|subtracted|korrigiert|corrigee?|corregida") and not raw
    corrected |= re.search(r"[-−–] ?\d{3} ?(yr|a\b|years|\))", header) is not None
    if says(header, r"dr|reservoir offset|res offsets?|local reservoir") and not corrected:
        return Role.DELTA_R
    of_a_date = says(header, "14c|corrected") or not says(header, "reservoir|res")
    if corrected and of_a_date and (aged or says(header, "14c")):
        return Role.CORRECTED
    if says(header, _RESERVOIR_WORDS) and not says(header, r"(no|without|not) res\w*|uncorrected"):
        dated = says(header, "14c age|age dated|age 14c") and not words(header).startswith("res")
        return Role.CORRECTED if dated else Role.RESERVOIR
    if says(header, "14c|cra") or (says(header, RADIOCARBON_WORDS) and aged):
        return Role.RADIOCARBON
    return Role.AGE if aged else Role.NONE
