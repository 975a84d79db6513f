"""Read a file as bytes or text, with a size limit and detection of the encoding."""

import codecs
from pathlib import Path

from specshare_env._basics.errors import ScenarioError
from specshare_env._basics.limits import MAX_FILE_BYTES

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_BYTE_ORDER_MARK = "\ufeff"
_DOS_END_OF_FILE = "\x1a"


def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise ScenarioError(f"{path}: there is no such file. Check the path and its spelling.")
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ScenarioError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(data) > MAX_FILE_BYTES:
        raise ScenarioError(
            f"{path}: the file is over the limit of {MAX_FILE_BYTES // 2**20} MiB. "
            "Save only the scenario or the gain table in it."
        )
    return data


def _encoding(data: bytes, legacy: str) -> str:
    for encoding, marks in _MARKS.items():
        if data.startswith(marks):
            return encoding
    if b"\0" in data[:2]:  # Unmarked UTF-16: an ASCII character has one zero byte.
        return "utf-16-le" if data[0] else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return legacy
    return "utf-8"


def read_text(path: Path, legacy: str = "cp1252") -> str:
    """The file's text with plain line ends and no byte-order mark.

    An unmarked file that is not UTF-8 is read as `legacy`, and what does not decode becomes U+FFFD.
    Numbers are ASCII, so a wrong guess can touch only labels.
    """
    data = read_bytes(path)
    text = data.decode(_encoding(data, legacy), errors="replace")
    text = text.lstrip(_BYTE_ORDER_MARK).rstrip(_DOS_END_OF_FILE)
    if "\0" in text:
        raise ScenarioError(f"{path}: this is not a text file. Save it as text, in UTF-8.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\N{NO-BREAK SPACE}", " ")
