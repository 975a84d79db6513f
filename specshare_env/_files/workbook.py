"""One sheet of an Excel workbook, as the tab-separated text that the other readers take."""

import csv
import io
import re
import warnings
import zipfile
from typing import Any

from specshare_env._basics.errors import ScenarioError
from specshare_env._basics.limits import MAX_UNPACKED_BYTES

_TABULAR = re.compile(r"\t[+-]?\d[\d.,eE+-]*\t*(\t|$)", re.M)
_MOST_ROWS, _MOST_CELLS = 100_000, 1_000_000


def _check_archive(data: bytes) -> None:
    """A member is never unpacked beyond the size that it declares."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise ScenarioError(
                f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES // 2**20} MiB. Save the "
                "table alone in a workbook, or as CSV."
            )
        if any(b"<!ENTITY" in archive.read(m).replace(b"\0", b"") for m in archive.infolist()):
            raise ScenarioError("it declares XML entities, as no spreadsheet does. Save it again.")


def _text(sheet: Any) -> str:
    sheet.reset_dimensions()  # Some programs write a wrong size, which would cut the table.
    buffer, cells = io.StringIO(), 0
    writer = csv.writer(buffer, delimiter="\t", lineterminator="\n")
    for number, row in enumerate(sheet.iter_rows(values_only=True)):
        cells += len(row)
        if number > _MOST_ROWS or cells > _MOST_CELLS:
            raise ScenarioError(
                f"the sheet {sheet.title!r} reaches past {_MOST_ROWS:,} rows or {_MOST_CELLS:,} "
                "cells. Copy the table alone to a new workbook."
            )
        writer.writerow(["" if cell is None else " ".join(str(cell).split()) for cell in row])
    return buffer.getvalue()


def read_sheet(data: bytes, names: list[str], file_name: str) -> tuple[str, list[str]]:
    """The text, and `names` without the first if that named the sheet. Formulas give the values
    that were saved with them."""
    import openpyxl

    try:
        _check_archive(data)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            titled = [
                s for s in book.worksheets if names[:1] and s.title.lower() == names[0].lower()
            ]
            texts = {sheet.title: _text(sheet) for sheet in titled or book.worksheets[:64]}
    except ScenarioError:
        raise
    except Exception as error:  # A damaged archive or its XML can fail in any way at all.
        raise ScenarioError(
            f"it is damaged, locked by a password, or no .xlsx file ({error!s:.100}). "
            "Save it again."
        ) from None
    filled = {title: text for title, text in texts.items() if text.strip('\t\n"')}
    # A sheet of notes has no number beside another cell.
    filled = {title: text for title, text in filled.items() if _TABULAR.search(text)} or filled
    if len(filled) != 1:
        raise ScenarioError(
            f"its filled sheets are {', '.join(filled) or 'none':.300}. Name the table's own, "
            f'as in "{file_name}:{next(iter(filled), "Sheet1")}".'
        )
    return next(iter(filled.values())), names[len(titled[:1]) :]
