"""A table's words are not read as data, but they can show that its numbers mean something else."""

import re
import warnings

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError, SpecShareWarning

# The forms of a table's numbers.
LINEAR, DECIBELS, LOSS = "linear", "decibels", "loss"
_AS_LOSS = "speaks of a loss. If these are losses in dB, name the key path_loss_db"

_RECEIVER = r"(?:rx|receivers?|to)(?![a-z])"
_SENDER = r"(?:tx|transmitters?|senders?|from)(?![a-z])"
_NO_USER = re.compile(r"(grand )?(total|sum|mean|average|noise|server)s?:?", re.I)
_TRANSPOSE = "its labels put receivers in the rows, but a row must be a transmitter. Transpose it."


def _marked(role: str, labels: list[str]) -> list[bool]:
    return [re.match(role, label, re.I) is not None for label in labels]


def names_sender(label: str) -> bool:
    return _marked(_SENDER, [label])[0]


def names_receiver(label: str) -> bool:
    return _marked(_RECEIVER, [label])[0]


def _identity(label: str) -> str:
    """The user that a label names: `rx_B` and `Tx B` are the same one."""
    name = re.sub(rf"^({_RECEIVER}|{_SENDER})|[\W_]", "", label.lower())
    return re.sub(r"\D", "", name) or name


def check_labels(header: list[str], rows: list[str], size: int) -> None:
    columns = header[-size:] if len(header) >= size else []
    if other := next((label for label in columns + rows if _NO_USER.fullmatch(label)), None):
        raise ScenarioError(
            f"it has a row or column {other!r}. Remove it, and keep only the gains between users."
        )
    if any(_marked(_SENDER, columns)) and any(_marked(_RECEIVER, columns)):
        raise ScenarioError(
            "it seems to list one link a line. Head those two columns transmitter and receiver."
        )
    corner = header[0] if len(header) > size else ""
    if (
        (rows and all(_marked(_RECEIVER, rows)))
        or (columns and all(_marked(_SENDER, columns)) and size > 1)
        or re.match(rf"{_RECEIVER}\W+{_SENDER}", corner, re.I)
    ):
        raise ScenarioError(_TRANSPOSE)
    across, down = ([_identity(label) for label in labels] for labels in (columns, rows))
    if across != down and sorted(across) == sorted(down):
        raise ScenarioError("its rows and columns list the users in different orders. Sort both.")


def check_server_labels(header: list[str], rows: list[str]) -> None:
    for label in header[1:] + rows:
        if _NO_USER.fullmatch(label) and not label.lower().startswith("server"):
            raise ScenarioError(f"it has a row or column {label!r}. Keep only the links.")
    for labels in (header, rows):
        numbers = [
            int(n) for one in labels if names_sender(one) for n in re.findall(r"\d{1,9}", one)
        ]
        if numbers != sorted(numbers):
            raise ScenarioError(
                "its transmitters are not in the order of their numbers. Sort them."
            )


def check_headings(lines: list[str], form: str) -> None:
    """The titles, comments and header above the numbers."""
    doubts = {rf"rows?\W*(are |is )?{_RECEIVER}": "puts receivers in the rows. Transpose the table"}
    if form != LOSS:
        doubts = {r"loss|attenuation": _AS_LOSS} | doubts
    if form != LINEAR:
        doubts[r"\blinear\b(?!.*\bdB\b)"] = "speaks of linear gains. Convert them to decibels"
    else:
        doubts[r"(\b|_)(dB|decibels?)\b"] = "speaks of decibels. Name the key gains_db"
    for number, line in enumerate(lines, start=1):
        for pattern, doubt in doubts.items():
            if re.search(pattern, line, re.I):
                raise ScenarioError(f"line {number} {doubt}, or reword that line if it misleads.")


def check_units(place: str, words: str, table: Array, form: str, sure: bool = True) -> None:
    """Hold a heading or a variable's name against the numbers that it stands for.

    Where the words and the numbers both say that these are no gains in the key's unit, the table
    is refused, unless the words are not `sure` to be about it. A mere doubt is a warning.
    """
    words = re.sub(r"(?=dB)|(?<=[a-z])(?=DB)|(?<=dB)(?=[A-Z])|(?<=PL)(?=[dD])|[\W_]+", " ", words)
    found, decibels = table[np.isfinite(table)], form != LINEAR
    if not found.size:
        return

    def says(pattern: str) -> bool:
        return re.search(pattern, words, re.I) is not None

    loss = says(r"loss(?!less)|atten|\b(fs)?pl\b|\bm?cl\b")
    if loss and form != LOSS and np.median(found) > (0 if decibels else 1):
        doubt = _AS_LOSS
    elif not decibels and says(r"\b(db[mwi]?|decibels?)\b"):
        # Such as "measured at 20 dBm" above gains that no one would write in decibels.
        sure &= bool(np.median(np.abs(found)) >= 1) and not says(r"\d db|\blinear\b")
        doubt = "speaks of decibels. If these are gains in dB, name the key gains_db"
    elif decibels and says(r"(?<!\d )\bdb[mw]\b|\brs(si|rp)\b|received power"):
        doubt, sure = "speaks of a power. A gain is the received less the sent power, in dB", False
    else:
        return
    if sure:
        raise ScenarioError(f"{place} {doubt}, or reword it if it misleads.")
    warnings.warn(f"In the gain table, {place} {doubt}.", SpecShareWarning, stacklevel=2)
