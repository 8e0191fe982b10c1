"""Numbers and lists as words, for messages, summaries and the report."""

from collections.abc import Iterable

from bigmacs.arrays import Floats


def counted(number: int, noun: str) -> str:
    """A count with its noun, in the plural unless it is 1: "3 cores"."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def capitalised(text: str) -> str:
    """The text with its first letter in upper case, and the rest unchanged."""
    return text[:1].upper() + text[1:]


def enumerated(words: Iterable[str]) -> str:
    """One or more words as a list in a sentence: "a, b and c"."""
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def percentage(probability: float) -> str:
    """A probability as a whole percentage, which is never rounded to certainty: "over 99%"."""
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"


def value_range(values: Floats) -> str:
    """The least and the greatest of `values` as "0.5 to 2", or one number if they round alike."""
    return " to ".join(dict.fromkeys(f"{round(value, 4):g}" for value in (values.min(), values.max())))


def interval(age: Iterable[float], places: int) -> str:
    """A (median, lower limit, upper limit) as "5.2 (4.9 to 5.6)", with `places` decimals."""
    median, low, high = age
    return f"{median:.{places}f} ({low:.{places}f} to {high:.{places}f})"
