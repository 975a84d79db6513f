"""One sheet of an Excel workbook, as the tab-separated text that the other readers take.

A workbook is a zip archive of XML files. openpyxl gives the cells' values. Two kinds of
value cannot be trusted: one that is hidden, and that of a formula never calculated. We
find those in the sheet's XML, and write a mark in their place, which `delimited.py`
refuses if the cell is used.
"""

import csv
import io
import re
import warnings
import zipfile
from typing import Any
from xml.etree import ElementTree

from specshare_env._basics.errors import ScenarioError
from specshare_env._basics.limits import MAX_UNPACKED_BYTES
from specshare_env._files.delimited import HIDDEN, UNCALCULATED, is_value
from specshare_env._files.headings import candidates, example_of, refuse_complex_parts, rivals

# A sheet of notes has no value beside another cell, or under another value.
_TABULAR = re.compile(
    r"(\t|^[+-]?\d[\d.,eE+-]*\t*\n)"  # After another cell, or a line with one number,
    r"([+-]?\d[\d.,eE dB+-]*|#\w+!)"  # a number or an error
    r"\t*(\t|$)",  # fills a cell.
    re.MULTILINE,
)
_MOST_SHEETS = 64
_MOST_ROWS = 100_000
_MOST_CELLS = 1_000_000


def _check_archive(data: bytes) -> bool:
    """Reject an archive that could exhaust memory, and return whether it needs recalculating.

    No member unpacks beyond its declared size, so the sum of those sizes is a true bound.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise ScenarioError(
                f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MiB. Save "
                "the table in a workbook of its own, or as CSV."
            )
        # Without zero bytes, the searches below work in UTF-16 too.
        members = [archive.read(member).replace(b"\0", b"") for member in archive.infolist()]
    if any(b"<!ENTITY" in member for member in members):
        raise ScenarioError("it declares XML entities, which are not allowed. Save it again.")
    return any(re.search(rb'fullCalcOnLoad="(1|true)', member) for member in members)


def _hidden(tree: ElementTree.Element, tag: str) -> list[ElementTree.Element]:
    parts = tree.iterfind(f".//{{*}}{tag}")
    return [part for part in parts if part.get("hidden") in ("1", "true")]


def _hidden_columns(tree: ElementTree.Element) -> list[range]:
    """Spans of columns, which are numbered from 1."""
    spans = []
    for part in _hidden(tree, "col"):
        first = int(part.attrib["min"])
        last = int(part.attrib["max"])
        spans.append(range(first, last + 1))
    return spans


def _uncalculated(tree: ElementTree.Element, is_stale: bool) -> set[str | None]:
    """The addresses, such as B2, of formulas that have no result.

    A program that cannot calculate leaves no value, or leaves 0 and marks the workbook
    as stale. In the XML, `c` is a cell, `f` its formula and `v` its value. The
    attributes `r` and `t` are its address and type.
    """
    placeholders = ("", "0") if is_stale else ("",)
    return {
        cell.get("r")
        for cell in tree.iterfind(".//{*}c[{*}f]")
        if cell.get("t") != "str" and cell.findtext("{*}v", "") in placeholders
    }


def _one_line(value: object) -> str:
    return "" if value is None else " ".join(str(value).split())


def _text(sheet: Any, is_stale: bool) -> str:
    """Return the sheet as text, with error codes in place of hidden or uncalculated values."""
    from openpyxl.utils import get_column_letter

    with sheet._get_source() as source:  # The streaming reader keeps these facts to itself.
        tree = ElementTree.parse(source).getroot()
    hidden_rows = {part.get("r") for part in _hidden(tree, "row")}
    hidden_columns = _hidden_columns(tree)
    uncalculated = _uncalculated(tree, is_stale)

    def is_hidden(row: int, column: int) -> bool:
        return str(row) in hidden_rows or any(column in span for span in hidden_columns)

    def marked(cell: str, row: int, column: int) -> str:
        if is_value(cell) and is_hidden(row, column):
            return HIDDEN
        if uncalculated and f"{get_column_letter(column)}{row}" in uncalculated:
            return UNCALCULATED
        return cell

    sheet.reset_dimensions()  # Some programs write a wrong size, which would cut the table.
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter="\t", lineterminator="\n")
    num_cells = 0
    for row, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        num_cells += len(values)
        if row > _MOST_ROWS or num_cells > _MOST_CELLS:
            raise ScenarioError(
                f"the sheet {sheet.title!r} has more than {_MOST_ROWS:,} rows or {_MOST_CELLS:,} "
                "cells. Copy only the table to a new workbook."
            )
        cells = enumerate(map(_one_line, values), start=1)
        writer.writerow([marked(cell, row, column) for column, cell in cells])
    return buffer.getvalue()


def _choose_sheet(
    texts: dict[str, str], all_titles: list[str], file: str, form: str, for_servers: bool
) -> str:
    """Return the only visible sheet with a table, or else the only one whose title fits."""
    filled = [title for title, text in texts.items() if text.strip('\t\n"')]
    tabular = [title for title in filled if _TABULAR.search(texts[title])]
    titles = tabular or filled
    found = titles if len(titles) == 1 else candidates(titles, form, for_servers)
    refuse_complex_parts(found, titles, form)
    better = rivals(found, all_titles, form, for_servers)
    if len(found) != 1 or better:
        listed = ", ".join(dict.fromkeys(titles + better)) or "none"
        example = example_of(better or found or titles, otherwise="Sheet1")
        raise ScenarioError(
            f"it is not clear which sheet holds the gains. The possible sheets are {listed:.300}. "
            f'Add the sheet to the path, as in "{file}:{example}".'
        )
    return found[0]


def read_sheet(data: bytes, name: str, file: str, form: str, for_servers: bool) -> tuple[str, str]:
    """Return the title and text of the sheet `name`, or of the only one that could be meant."""
    import openpyxl

    try:
        is_stale = _check_archive(data)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = book.worksheets
            named = [sheet for sheet in sheets if sheet.title.lower() == name.lower()]
            shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
            if not named and len(shown) > _MOST_SHEETS:
                raise ScenarioError(
                    f"it has more than {_MOST_SHEETS} sheets. Add the sheet to the path, as in "
                    f'"{file}:{shown[0].title}".'
                )
            texts = {sheet.title: _text(sheet, is_stale) for sheet in named or shown}
    except ScenarioError:
        raise
    except Exception as error:  # A damaged archive or its XML can fail in any way at all.
        raise ScenarioError(
            f"it is damaged, is locked by a password, or is not an .xlsx file ({error!s:.100}). "
            "Save it again."
        ) from None

    all_titles = [sheet.title for sheet in named or sheets]
    title = _choose_sheet(texts, all_titles, file, form, for_servers)
    refuse_complex_parts([title], book.sheetnames, form)
    return title, texts[title]
