"""Read gain tables from NumPy, MATLAB, Excel and delimited text files.

All readers follow one rule. Every filled cell must be a value, a label, a title, a comment, or part
of an unused column. A column, sheet or variable is selected if the user named it, if its name
matches the scenario key, or if there is no other candidate. Anything else raises an error that
gives the location and the fix.

    .csv .tsv .txt .dat   one link per line (`links.py`), or else a matrix (`matrix.py`)
    .xlsx                 one sheet is converted to text (`workbook.py`), and read as above
    .mat                  one variable (`matlab.py`)
    .npy                  the array, read here
    a data frame          as the CSV file that it would write (`frames.py`)

All the readers take two arguments. `form` is the unit that the scenario key implies: LINEAR,
DECIBELS or LOSS. It is used to select and check the numbers, and no reader converts them.
`for_servers` selects the gains to the servers instead of the gains between users.
"""

import io
import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError
from specshare_env._basics.limits import MAX_USERS
from specshare_env._files import frames
from specshare_env._files.delimited import Reading, content_lines, refuse_complex
from specshare_env._files.headings import LINEAR, LOSS, check_title, check_units
from specshare_env._files.links import parse_links
from specshare_env._files.matlab import NUMERIC_KINDS, read_matlab
from specshare_env._files.matrix import parse_matrix, read_layout
from specshare_env._files.numbers import GIVE_POWER_GAINS
from specshare_env._files.text import read_bytes, read_text
from specshare_env._files.workbook import read_sheet

_TEXT = (".csv", ".tsv", ".txt", ".dat")
# For each binary suffix, how to save a file that it fits.
_SAVE_AS = {
    ".mat": "Save it with save(..., '-v7')",
    ".npy": "Save the one array with numpy.save",
    ".xlsx": "Save it as an .xlsx workbook without a password",
}
# Formats that pass under those suffixes, by how they begin.
_OTHER_FORMATS = {
    rb"MATLAB 7\.3": "in MATLAB's v7.3 format",
    rb"# Created by Octave|# name: ": "in Octave's text format",
    rb"Octave-1-": "in Octave's binary format",
    rb"\x89HDF": "in the HDF5 format",
    rb"\x1f\x8b": "packed with gzip",
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one locked by a password",
    rb"(?s)PK\x03\x04.{26}[^\0]{1,200}\.npy": "an .npz archive",
}
_PLAIN_NUMBERS = re.compile(rb"(?=\D*\d)[^\0-\x08]+")


def _split_names(path: Path) -> tuple[Path, list[str]]:
    """`channel.mat:survey.H` names a struct's field, and `a.xlsx:Links:loss` a sheet's column."""
    match = re.fullmatch(r"(.*?\.(?:mat|xlsx|csv|tsv|txt|dat)):(.+)", path.name, re.I)
    if not match:
        return path, []
    file, names = match.groups()
    return path.with_name(file), names.split(":")


def is_table(path: Path) -> bool:
    file, _ = _split_names(path)
    return file.suffix.lower() in (*_TEXT, ".xlsx", ".npy", ".mat")


def _check_format(data: bytes, suffix: str) -> None:
    """Raise a specific error for a valid file whose format does not match its suffix."""
    if not data:
        raise ScenarioError("it is empty. Save the table again.")
    for opening, what in _OTHER_FORMATS.items():
        if re.match(opening, data):
            raise ScenarioError(f"it is {what}, which is not supported. {_SAVE_AS[suffix]}.")
    if _PLAIN_NUMBERS.fullmatch(data) and not data.startswith(b"MATLAB"):
        raise ScenarioError(
            f"it is plain text, not a {suffix} file. {_SAVE_AS[suffix]}, or rename it to .txt."
        )


def _check_shape(shape: tuple[int, ...], for_servers: bool) -> None:
    is_in_limits = all(1 <= size <= MAX_USERS for size in shape)
    if for_servers and not (is_in_limits and len(shape) in (1, 2)):
        raise ScenarioError(f"the table has shape {shape}. Save a row for each server.")
    is_square = len(shape) == 2 and shape[0] == shape[1]
    if not for_servers and not (is_in_limits and is_square):
        raise ScenarioError(
            f"the table has shape {shape}. Save one N x N matrix, for at most {MAX_USERS} users."
        )


def _read_npy(data: bytes, for_servers: bool) -> Array:
    """Load an array. The header is checked first, so that it cannot request much memory."""
    file = io.BytesIO(data)
    try:
        with warnings.catch_warnings(action="ignore"):
            version = np.lib.format.read_magic(file)
            if version == (1, 0):
                shape, _, dtype = np.lib.format.read_array_header_1_0(file)
            else:
                shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    except Exception as error:  # NumPy reports a damaged file in many ways.
        raise ScenarioError(
            f"it is damaged, or is not a .npy file ({error}). Save it again."
        ) from None

    if dtype.kind not in NUMERIC_KINDS:
        raise ScenarioError(
            f"it holds {dtype} values, and objects are never unpickled. Save an array of floats."
        )
    _check_shape(shape, for_servers)
    if len(data) - file.tell() < math.prod(shape) * dtype.itemsize:
        raise ScenarioError("it is damaged: the data is truncated. Save it again.")
    return np.asarray(np.load(io.BytesIO(data), allow_pickle=False))


def _from_array(table: Array, for_servers: bool) -> Reading:
    if not for_servers:
        return Reading(users=table, servers=None)
    is_one_server = table.ndim == 1 or table.shape[1] == 1
    if is_one_server:
        table = table.reshape(1, -1)
    return Reading(users=None, servers=table)


def _from_text(text: str, names: list[str], file: str, form: str, for_servers: bool) -> Reading:
    column = ":".join(names)
    links = parse_links(text, form, column, for_servers, file)
    if links is not None:
        return links
    if names:
        raise ScenarioError(f"it has no sheet or column of links called {names[0]!r:.60}.")
    try:
        return parse_matrix(text, form, for_servers)
    except ScenarioError:
        refuse_complex(content_lines(text))
        raise


def _from_workbook(
    data: bytes, names: list[str], file: str, form: str, for_servers: bool
) -> Reading:
    """Read a sheet. The first of `names` is a sheet title if one matches, and else a column."""
    first_name = names[0] if names else ""
    title, text = read_sheet(data, first_name, file, form, for_servers)
    if title.lower() == first_name.lower():
        names = names[1:]
    read = _from_text(text, names, file, form, for_servers)
    check_title(f"the sheet {title!r}", title, read.part, read.table, form, sure=True)
    return read.within(f"sheet {title!r}")


def _from_matlab(data: bytes, names: list[str], file: str, form: str, for_servers: bool) -> Reading:
    name, table = read_matlab(data, ".".join(names), file, form, for_servers)
    _check_shape(table.shape, for_servers)
    check_units(f"the name {name}", name, table.real, form)
    return _from_array(table, for_servers).within(f"variable {name!r}")


def _from_frame(frame: Any, form: str, for_servers: bool) -> Reading:
    text = frames.text_of(frame)
    if frames.holds_a_file(frame):
        return _from_text(text, [], "", form, for_servers)
    links = parse_links(text, form, "", for_servers, "")
    if links is not None:
        return links
    lines, layout = frames.layout_of(frame, for_servers)
    return read_layout(lines, layout, ",", form, for_servers)


def _read(
    content: str | bytes, names: list[str], path: Path, form: str, for_servers: bool
) -> Reading:
    if isinstance(content, str):
        return _from_text(content, names, path.name, form, for_servers)
    suffix = path.suffix.lower()
    _check_format(content, suffix)
    if suffix == ".xlsx":
        return _from_workbook(content, names, path.name, form, for_servers)
    if suffix == ".mat":
        return _from_matlab(content, names, path.name, form, for_servers)
    return _from_array(_read_npy(content, for_servers), for_servers)


def _check_values(table: Array, form: str, link: str) -> None:
    """Check for complex, missing and negative gains. `link` is a template for an entry's name."""
    if table.dtype.kind == "c":
        raise ScenarioError(f"it holds complex amplitudes. {GIVE_POWER_GAINS}.")
    quantity = "loss" if form == LOSS else "gain"
    for (row, column), value in np.ndenumerate(table):
        place = f"the {quantity} {link.format(row=row, column=column)} is {value:g}"
        if math.isnan(value) or (value == math.inf and form != LOSS):
            raise ScenarioError(f"{place}. Replace it with a finite number.")
        if value < 0 and form == LINEAR:
            raise ScenarioError(
                f"{place}, but a power gain cannot be negative. If the values are in decibels, "
                "use the key gains_db (or server_gains_db for the gains to the servers)."
            )


def _check_reading(read: Reading, form: str) -> None:
    if read.servers is not None:
        _check_values(read.servers, form, "from user {column} to server {row}")
    if read.users is not None:
        _check_values(read.users, form, "from user {row} to user {column}")


def read_frame(frame: Any, key: str, form: str, for_servers: bool) -> Reading:
    """Read a data frame or a series. Error messages start with the scenario key `key`."""
    try:
        read = _from_frame(frames.as_frame(frame), form, for_servers)
        _check_reading(read, form)
    except ScenarioError as error:
        raise ScenarioError(f"{key}: {error}") from None
    return read.within(key)


def read_gains(source: Path, form: str, for_servers: bool) -> Reading:
    """Read a file's gain table without converting it. The result's `part` includes the path."""
    path, names = _split_names(source)
    if not is_table(path):
        key = "server_gains" if for_servers else "gains"
        raise ScenarioError(
            f"{key}: cannot read {path.name!r:.80}. Give a list of "
            "numbers, or a .csv, .tsv, .txt, .xlsx, .npy or .mat file."
        )

    content = read_text(path) if path.suffix.lower() in _TEXT else read_bytes(path)
    try:
        read = _read(content, names, path, form, for_servers)
        _check_reading(read, form)
        check_title(f"the name {path.name}", path.stem, read.part, read.table, form, sure=False)
    except ScenarioError as error:
        raise ScenarioError(f"{path}: {error}") from None
    return read.within(str(path))
