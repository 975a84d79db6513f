"""What a table's words say: whom a label names, and which quantity in which unit."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError, SpecShareWarning

# The forms of a table's numbers.
LINEAR, DECIBELS, LOSS = "linear", "decibels", "loss"
SENDER = r"tx|transmitters?|senders?|from|source|src"
RECEIVER = r"rx|receivers?|to|destination|dest|dst|target"
SERVER = r"server|srv|pu|primary\w*|sensor|incumbent"
LOSSES, GAINS = r"\w*(loss|atten)\w*|(fs)?pl|m?cl", r"\w*gains?|s 21|^[gh]"
_POWERS = r"rs[sr][ip]?|si?nr|received power|rx power|(?<!\d )db[mw]"
# Quantities that are no link's gain, even where the name goes on to say "gain" or "loss".
_OTHERS = (
    r"ant\w*|cable|feeder|packet\w*|pkt|frame|return|wall|body|penetration|std\w*|dev\w*|err\w*"
    r"|var|variance|loss rat\w+|pct|percent|^[tr]x (gain|loss)"
)
# Quantities that are no gain, unless the name goes on to say so.
UNRELATED = (
    r"dist\w*|freq\w*|time\w*|date|height|(tx|transmit) ?power|^[xyz]( m)?$|^id$|index|unnamed"
    r"|pos|positions?|coord\w*|lat\w*|lon\w*|walls|floors?|count|samples|pdr|prr|per|lqi|noise"
    r"|rate|ratio|angle|seq\w*|notes?|comments?"
)
_PLAIN = (
    r"path|channel|link|coupling|power|mean|avg|median|measured|total|[tr]x|db|linear|loss|gain"
    r"|attenuation|pl|mcl|[gh]|s 21|value"
)


def says(pattern: str, text: str) -> bool:
    """Whether one of these whole words is in the text, be it `path_loss_db` or `PathLossdB`."""
    text = re.sub(r"dB(?!i)([mMW]?(?![a-z]))?", lambda unit: f" {unit[0].lower()} ", text)
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+", text.replace("dBi", " db "))
    return re.search(rf"\b({pattern})\b", " ".join(words).lower()) is not None


def identity(label: str) -> str:
    """The user that a label names: `Tx 01` and `rx_1` are the same one."""
    name = re.sub(r"^(tx|rx|transmitter|receiver|sender)|(?<![a-z])(tx|rx)$", "", label.lower())
    name = re.sub(r"[\W_]+", "", re.sub(r"^(\d+)\.0+$", r"\1", name.strip()))
    return re.sub(r"\d+", lambda digits: f"{digits[0].lstrip('0') or 0}.", name) or label


def candidates(names: Sequence[str], form: str, for_servers: bool = False) -> list[str]:
    """The columns, sheets or variables that may be meant: those whose names say what the key asks
    for, or else all that name nothing else. The caller takes one only if it stands alone."""
    own, other = (LOSSES, GAINS) if form == LOSS else (GAINS, LOSSES)
    free = [name for name in names if not says(_OTHERS, name)]
    if len(names) > 1:  # Beside others, the servers' own must say so, and is no table of users.
        free = [name for name in free if says(f"({SERVER})s?", name) == for_servers]
    for wanted in (own, "values?", other):
        if found := [name for name in free if says(wanted, name)]:
            return [name for name in found if not says("min|max", name)] or found
    return [name for name in free if not says(UNRELATED, name)]


def is_doubtful(name: str, others: Sequence[str]) -> bool:
    """Whether a column may hold another kind, such as an amplifier's gain or a packet loss."""
    rivals = [x for x in (name, *others) if not says(f"{_OTHERS}|{UNRELATED}", x)]
    is_power = says(_POWERS, name) and not says(f"{LOSSES}|{GAINS}", name)
    if is_power or says(r"^(loss|gain)$", name):
        return any(says(_POWERS, one) for one in rivals)
    is_rivalled = any(says(f"{_POWERS}|{LOSSES}|{GAINS}|db", x) for x in rivals if x != name)
    return is_rivalled and not says(f"^(({_PLAIN}) ?)+$", name)


def check_units(place: str, words: str, table: Array, form: str, sure: bool = True) -> None:
    """Hold a heading or a variable's name against the numbers that it stands for.

    Where the words and the numbers both say that these are no gains in the key's unit, the table
    is refused, unless the words are not `sure` to be about it. A mere doubt is a warning.
    """
    found, decibels = table[np.isfinite(table)], form != LINEAR
    if not found.size:
        return
    loss = says(LOSSES, words) and not says("lossless", words)
    if loss and form != LOSS and np.median(found) > (0 if decibels else 1):
        doubt = "speaks of a loss. If these are losses in dB, name the key path_loss_db"
    elif not decibels and says(r"db[mwi]?|decibels?", words):
        # Such as "measured at 20 dBm" above gains that no one would write in decibels.
        sure &= bool(np.median(np.abs(found)) >= 1) and not says(r"\d+ db\w?|linear", words)
        doubt = "speaks of decibels. If these are gains in dB, name the key gains_db"
    elif decibels and says("linear", words) and not says("db", words):
        doubt = "speaks of linear gains. Convert them to decibels"
    elif says(r"rows? (are |is )?(rx|receivers?|to)|columns? (are |is )?(tx|transmitters?)", words):
        doubt = "puts receivers in the rows. Transpose the table"
    elif decibels and says(_POWERS, words):
        doubt, sure = "speaks of a power. A gain is the received less the sent power, in dB", False
    else:
        return
    if sure:
        raise ScenarioError(f"{place} {doubt}, or reword it if it misleads.")
    warnings.warn(f"In the gain table, {place} {doubt}.", SpecShareWarning, stacklevel=2)
