"""One sheet of an Excel workbook, as the tab-separated text that the other readers take."""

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
from specshare_env._files.headings import candidates

# A sheet of notes has no value beside another cell, or under another value.
_TABULAR = re.compile(r"(\t|^[+-]?\d[\d.,eE+-]*\t*\n)([+-]?\d[\d.,eE dB+-]*|#\w+!)\t*(\t|$)", re.M)
_MOST_ROWS, _MOST_CELLS, _TRUE = 100_000, 1_000_000, ("1", "true")


def _check_archive(data: bytes) -> bool:
    """Whether the workbook asks to be calculated. No member unpacks beyond its declared size."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise ScenarioError(
                f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MiB. Save the "
                "table alone in a workbook, or as CSV."
            )
        members = [archive.read(member).replace(b"\0", b"") for member in archive.infolist()]
    if any(b"<!ENTITY" in member for member in members):
        raise ScenarioError("it declares XML entities, as no spreadsheet does. Save it again.")
    return any(re.search(rb'fullCalcOnLoad="(1|true)', member) for member in members)


def _text(sheet: Any, is_stale: bool) -> str:
    import openpyxl

    with sheet._get_source() as source:  # The streaming reader keeps these facts to itself.
        tree = ElementTree.parse(source)
    rows, columns = (
        [part for part in tree.iterfind(f".//{{*}}{tag}") if part.get("hidden") in _TRUE]
        for tag in ("row", "col")
    )
    hidden_rows = {row.get("r") for row in rows}
    spans = [range(int(one.attrib["min"]), int(one.attrib["max"]) + 1) for one in columns]
    # A program that cannot calculate leaves a formula without a value, or with 0.
    unsaved = {
        cell.get("r")
        for cell in tree.iterfind(".//{*}c[{*}f]")
        if cell.get("t") != "str" and cell.findtext("{*}v", "") in ("", "0" * is_stale)
    }
    sheet.reset_dimensions()  # Some programs write a wrong size, which would cut the table.
    buffer, cells = io.StringIO(), 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        if number > _MOST_ROWS or (cells := cells + len(row)) > _MOST_CELLS:
            raise ScenarioError(
                f"the sheet {sheet.title!r} reaches past {_MOST_ROWS:,} rows or {_MOST_CELLS:,} "
                "cells. Copy the table alone to a new workbook."
            )
        line = ["" if cell is None else " ".join(str(cell).split()) for cell in row]
        for at, cell in enumerate(line, start=1):
            if is_value(cell) and (str(number) in hidden_rows or any(at in x for x in spans)):
                line[at - 1] = HIDDEN
            elif unsaved and f"{openpyxl.utils.get_column_letter(at)}{number}" in unsaved:
                line[at - 1] = UNCALCULATED
        csv.writer(buffer, delimiter="\t", lineterminator="\n").writerow(line)
    return buffer.getvalue()


def read_sheet(data: bytes, name: str, file: str, form: str, for_servers: bool) -> tuple[str, str]:
    """The title and text of the sheet called `name`, or else of the one that could be meant."""
    import openpyxl

    try:
        is_stale = _check_archive(data)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            named = [sheet for sheet in book.worksheets if sheet.title.lower() == name.lower()]
            shown = [sheet for sheet in book.worksheets[:64] if sheet.sheet_state == "visible"]
            texts = {sheet.title: _text(sheet, is_stale) for sheet in named or shown}
    except ScenarioError:
        raise
    except Exception as error:  # A damaged archive or its XML can fail in any way at all.
        raise ScenarioError(
            f"it is damaged, locked by a password, or no .xlsx file ({error!s:.100}). "
            "Save it again."
        ) from None
    filled = [title for title, text in texts.items() if text.strip('\t\n"')]
    filled = [title for title in filled if _TABULAR.search(texts[title])] or filled
    if len(found := filled if len(filled) == 1 else candidates(filled, form, for_servers)) != 1:
        raise ScenarioError(
            f"its visible filled sheets are {', '.join(filled) or 'none':.300}. Name the table's "
            f'own, as in "{file}:{next(iter(filled), "Sheet1")}".'
        )
    return found[0], texts[found[0]]
