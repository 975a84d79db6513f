"""Numbers as people and spreadsheets spell them."""

import math
import re
from decimal import Decimal
from numbers import Real

_DECIMAL = r"(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?"  # With a decimal point or comma.
_NOT_FINITE = r"\.?(inf|infinity|nan)"  # YAML writes these with a point in front.
_NUMBER = re.compile(rf"[+-]?({_DECIMAL}|{_NOT_FINITE})", re.IGNORECASE | re.ASCII)
_LONGEST_NUMBER = 399  # In characters.
# Whether a number's comma could separate thousands as well as decimals.
may_be_thousands = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}").fullmatch


def clean(text: str) -> str:
    """Without padding, invisible marks, and the apostrophe that makes a spreadsheet cell text."""
    text = text.replace("\N{MINUS SIGN}", "-")
    return re.sub("[\u200b\u200e\u200f\ufeff]", "", text).strip().strip("'").strip()


def is_number(text: str) -> bool:
    return len(text) <= _LONGEST_NUMBER and _NUMBER.fullmatch(text) is not None


def to_number(value: object, decimal_comma: bool = False) -> float:
    """A float from a number or its text. `decimal_comma` settles what "1,234" means."""
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        try:
            return float(value)
        except OverflowError:
            return math.inf
    if isinstance(value, complex):
        raise ValueError(f"{value} is complex. Give power gains: the squared magnitudes")

    text = clean(value) if isinstance(value, str) else ""
    if not is_number(text):
        shown = "an empty value" if value in (None, "") else f"{value!r:.60}"
        raise ValueError(f"{shown} is not a number. Write a plain one, such as 0.5 or 1e-9")
    if may_be_thousands(text) and not decimal_comma:
        raise ValueError(
            f"{text!r} is ambiguous. Write {text.replace(',', '.')} or {text.replace(',', '')}"
        )
    text = re.sub(r"\.(?=[iInN])", "", text)  # ".inf" as "inf".
    return float(text.replace(",", "."))
