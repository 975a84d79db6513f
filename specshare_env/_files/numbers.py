"""Parse numbers as people and spreadsheets write them."""

import math
import re
from decimal import Decimal
from numbers import Real

_DECIMAL = r"(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?"  # With a decimal point or comma.
_NOT_FINITE = r"\.?(inf|infinity|nan)"  # YAML writes these with a point in front.
_NUMBER = re.compile(rf"[+-]?({_DECIMAL}|{_NOT_FINITE})", re.IGNORECASE | re.ASCII)
# The end of a complex number. A digit of its real part stands before it.
_FACTOR = r"[\d.,]{1,40}(e[+-]?\d{1,4})?"
_IMAGINARY = rf"({_FACTOR} ?\*? ?)?(im|[ij])|[ij] ?\*? ?{_FACTOR}"  # 0.2i, or j0.2.
_COMPLEX_END = rf"[\d.] ?([+-]{{1,2}} ?({_IMAGINARY})(?!\w)|∠)"
_PAIR = rf"\([+-]?{_FACTOR}, ?[+-]?{_FACTOR}\)"  # As Octave and C++ write one.
_COMPLEX = re.compile(rf"[(+-]*(?=[\d.]).{{0,40}}{_COMPLEX_END}[-\d.° )]*", re.IGNORECASE)
_MAYBE_COMPLEX = rf"[+-]?{_FACTOR}(im|[ij])\b|{_PAIR}"
# Whether a line has complex numbers. Alone, "(3,4)" may be a position and "2j" a room.
has_complex = re.compile(
    rf"{_COMPLEX_END}|({_MAYBE_COMPLEX})\W{{1,9}}({_MAYBE_COMPLEX})", re.I
).search
GIVE_POWER_GAINS = "Give the power gains, abs(h) ** 2"
_LONGEST_NUMBER = 399  # In characters.
# Whether a number's comma could separate thousands as well as decimals.
may_be_thousands = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}").fullmatch


def clean(text: str) -> str:
    """Strip whitespace, invisible characters, and the apostrophe that marks a cell as text."""
    text = text.replace("\N{MINUS SIGN}", "-")
    return re.sub("[\u200b\u200e\u200f\ufeff]", "", text).strip().strip("'").strip()


def is_number(text: str) -> bool:
    return len(text) <= _LONGEST_NUMBER and _NUMBER.fullmatch(text) is not None


def is_complex(text: str) -> bool:
    """Whether it spells both a real and an imaginary part, or a magnitude and an angle."""
    return _COMPLEX.fullmatch(text) is not None


def to_number(value: object, decimal_comma: bool = False) -> float:
    """Convert a number or its text to a float. With `decimal_comma`, "1,234" means 1.234."""
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        try:
            return float(value)
        except OverflowError:
            return math.inf

    text = clean(value) if isinstance(value, str) else ""
    if not is_number(text):
        if isinstance(value, complex) or is_complex(text) or re.fullmatch(_MAYBE_COMPLEX, text):
            raise ValueError(f"{value!s:.60} is complex. {GIVE_POWER_GAINS}")
        shown = "an empty value" if value in (None, "") else f"{value!r:.60}"
        raise ValueError(f"{shown} is not a number. Write a number such as 0.5 or 1e-9")
    if may_be_thousands(text) and not decimal_comma:
        raise ValueError(
            f"{text!r} is ambiguous. Write {text.replace(',', '.')} or {text.replace(',', '')}"
        )
    text = re.sub(r"\.(?=[iInN])", "", text)  # ".inf" as "inf".
    return float(text.replace(",", "."))
