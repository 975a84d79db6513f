"""Numbers as people and spreadsheets spell them."""

import math
import re
from decimal import Decimal
from numbers import Real

_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|\.?(inf|infinity|nan))", re.I | re.A)
# Whether a number's comma could separate thousands as well as decimals.
may_be_thousands = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}").fullmatch


def clean(text: str) -> str:
    """Without padding, invisible marks, and the apostrophe that makes a spreadsheet cell text."""
    text = text.replace("\N{MINUS SIGN}", "-")
    return re.sub("[\u200b\u200e\u200f\ufeff]", "", text).strip().strip("'").strip()


def is_number(text: str) -> bool:
    return len(text) < 400 and _NUMBER.fullmatch(text) is not None


def to_number(value: object, decimal_comma: bool = False) -> float:
    """A float from a number or its text. `decimal_comma` settles what "1,234" means."""
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        try:
            return float(value)
        except OverflowError:
            return math.inf
    if isinstance(value, complex):
        raise ValueError(f"{value} is complex. Give power gains: the squared magnitudes")
    if not isinstance(value, str) or not is_number(text := clean(value)):
        shown = "an empty value" if value in (None, "") else f"{value!r:.60}"
        raise ValueError(f"{shown} is not a number. Write a plain one, such as 0.5 or 1e-9")
    if may_be_thousands(text) and not decimal_comma:
        raise ValueError(
            f"{text!r} is ambiguous. Write {text.replace(',', '.')} or {text.replace(',', '')}"
        )
    return float(re.sub(r"\.(?=[iInN])", "", text).replace(",", "."))
