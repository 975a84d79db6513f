"""Reports of results, which `print`, Jupyter and the command line all show.

A result class builds one `Report` from plain strings. Nothing in a report is read as markup, so a
scenario's name stays text wherever it is shown.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape

_LARGE = 1e5  # Numbers of this size and above are shown with an exponent.


def number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return "-"
    if abs(value) >= _LARGE:
        return f"{value:.4g}"
    rounded = round(value, digits) + 0.0  # Adding zero turns -0.0 into 0.0.
    return f"{rounded:.{digits}f}"


def numbers(values: Iterable[float], digits: int = 4) -> str:
    return ", ".join(number(value, digits) for value in values)


def upper_bound(value: float, digits: int = 4) -> str:
    """Format a bound, rounded up unless only floating-point error lies beyond the digits."""
    scale = 10**digits
    return number(math.ceil(round(value * scale, 5)) / scale, digits)


def interval(bounds: tuple[float, float] | None, digits: int = 4) -> str:
    """Format an interval as `[low, high]`, or as one number if both ends round to it."""
    if bounds is None:
        return "-"
    low, high = (number(end, digits) for end in bounds)
    return low if low == high else f"[{low}, {high}]"


def printable(text: str) -> str:
    """Replace each control character by its escape, so that it cannot steer a terminal."""
    return "".join(
        character if character.isprintable() or character == "\n" else repr(character).strip("'")
        for character in text
    )


@dataclass(frozen=True)
class Table:
    """Rows of text cells.

    Attributes:
        has_header: whether the first row names the columns. If not, the first column labels the
            rows, as in a list of named figures.
        is_prose: whether the cells hold sentences. A terminal wraps sentences, and splits a wide
            table of figures into several tables.
    """

    rows: Sequence[Sequence[str]]
    has_header: bool = True
    is_prose: bool = False

    def text(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self.rows, strict=True)]
        return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in self.rows)

    def html(self) -> str:
        lines = []
        for row_number, row in enumerate(self.rows):
            cells = []
            for column, cell in enumerate(row):
                is_heading = (row_number if self.has_header else column) == 0
                tag = "th" if is_heading else "td"
                cells.append(f'<{tag} style="text-align: left">{escape(cell)}</{tag}>')
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join(["<table>", *lines, "</table>"])


@dataclass(frozen=True)
class Report:
    """A title, which may be empty, followed by paragraphs and tables."""

    title: str
    parts: Sequence[str | Table]

    def text(self) -> str:
        texts = [part if isinstance(part, str) else part.text() for part in self.parts]
        return printable("\n\n".join(text for text in (self.title, *texts) if text))

    def html(self) -> str:
        blocks = [f"<p><strong>{escape(self.title)}</strong></p>"] if self.title else []
        for part in self.parts:
            if isinstance(part, Table):
                blocks.append(part.html())
            else:
                paragraph = escape(part).replace("\n", "<br>")
                blocks.append(f"<p>{paragraph}</p>")
        # These classes keep Jupyter from reading dollar signs in users' text as mathematics.
        return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *blocks, "</div>"])


class Reported(ABC):
    """A result that prints its report. Declare a dataclass with `repr=False` to inherit that."""

    @abstractmethod
    def __report__(self) -> Report: ...

    def __repr__(self) -> str:
        return self.__report__().text()

    def _repr_html_(self) -> str:
        return self.__report__().html()
