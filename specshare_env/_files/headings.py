"""Interpret a table's labels and headings: which user, quantity and unit each one names.

The vocabularies below are regular expressions for `says`, which first splits a heading into
lower-case words. `PathLoss(dB)` is matched as "path loss db", and `S21` as "s 21".
"""

import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import ScenarioError, SpecShareWarning
from specshare_env._files.numbers import GIVE_POWER_GAINS

# The forms of a table's numbers, which the scenario's key gives.
LINEAR = "linear"  # gains
DECIBELS = "decibels"  # gains_db
LOSS = "loss"  # path_loss_db

SENDER = r"tx|transmitters?|senders?|from|source|src"
RECEIVER = r"rx|receivers?|to|destination|dest|dst|target"
SERVER = r"server|srv|pu|primary\w*|sensor|incumbent"
# With the abbreviations for (free-space) path loss and (minimum) coupling loss.
LOSSES = r"\w*(loss|atten)\w*|(fs)?pl|m?cl"
GAINS = r"\w*gains?|s 21|^[gh]"
# Received powers and ratios, such as RSSI and SINR. "20 dBm" only states a setting.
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
# A name made only of these words means the link's own gain or loss.
_PLAIN = (
    r"path|channel|link|coupling|power|mean|avg|median|measured|total|[tr]x|db|linear|loss|gain"
    r"|attenuation|pl|mcl|[gh]|s 21|value"
)
_RECEIVERS_IN_ROWS = (
    r"rows? (are |is )?(rx|receivers?|to)"
    r"|columns? (are |is )?(tx|transmitters?)"
)
# An amplitude is the root of a power gain. Unless it is squared, it is none.
_SHORT_AMPLITUDE = r"[ghs]?(abs|ampl?|magn?)s?[gh]?"
_AMPLITUDES = (
    r"(?<!order of )(?<!orders of )\w*(amplitud|magnitud)\w*|envelopes?|modulus|voltages?"
    rf"|field strengths?|sqrt\w*|square roots?|{_SHORT_AMPLITUDE}"
)
# As in |h|, but not in a line that bars separate.
_BETWEEN_BARS = re.compile(r"(?<!\w)\|([^\W\d]([^|]{0,12}[^|\s])?| [hH] )\|(?! ?[\w|]+ ?\||\w)")
_SQUARED = r"\w*squared?(?! root)|sqr?d?"
_TO_THE_SECOND = re.compile(r"(\^|\*\*) ?\{?2(?!\d)|²|(abs|mag)2(?!\d)", re.IGNORECASE)
# These may as well be a power's size, an absolute gain, or an amplifier's.
_MAYBE_AMPLITUDES = r"power|(abs|amp) gains?|gains? (abs|amp)"
# With a number, it may name a node or a square.
_NUMBERED = re.compile(r"(?<![a-z])(abs|amp|mag)[ _-]?h?\d", re.IGNORECASE)
# The parts of a complex coefficient. Only together do these two say so.
_REAL = r"h?(re|real)|^(h )?i$"
_IMAGINARY = r"h?(im|imag|imaginary)|^(h )?q$"
_PHASE = r"^(\w+ )?(phases?|phi|theta|arg|angle)( h)?( (rad|deg)\w*)?$"
_DECIBEL_UNIT = re.compile(r"dB(?!i)([mMW]?(?![a-z]))?")
_WORD = re.compile(
    r"[A-Z]+(?![a-z])"  # An abbreviation in capitals,
    r"|[A-Z]?[^\W\d_A-Z]+"  # a word, which may begin with one,
    r"|\d+"  # or a number.
)
_ROLE = re.compile(r"^(tx|rx|transmitter|receiver|sender)|(?<![a-z])(tx|rx)$")


class _Suspicion(NamedTuple):
    text: str
    is_certain: bool = True


def says(pattern: str, text: str) -> bool:
    """Whether the text has one of these whole words, in snake case, camel case or prose."""
    # Units are set apart first, or the B of dB would begin a new word.
    text = _DECIBEL_UNIT.sub(lambda unit: f" {unit.group().lower()} ", text)
    text = text.replace("dBi", " db ")
    words = " ".join(_WORD.findall(text)).lower()
    return re.search(rf"\b({pattern})\b", words) is not None


def _plain_number(digits: re.Match[str]) -> str:
    """Remove leading zeros, and end the number with a point."""
    return (digits.group().lstrip("0") or "0") + "."


def identity(label: str) -> str:
    """The user that a label names: `Tx 01` and `rx_1` are the same one."""
    name = _ROLE.sub("", label.lower()).strip()
    name = re.sub(r"^(\d+)\.0+$", r"\1", name)  # An id that was saved as a float.
    name = re.sub(r"[\W_]+", "", name)
    name = re.sub(r"\d+", _plain_number, name)
    return name or label


def user_of(label: str) -> str:
    """Return the number in a label without its padding, or the name if there is no number."""
    name = identity(label)
    return re.sub(r"\D", "", name) or name


def _says_amplitude(words: str) -> bool:
    """Whether the words name a linear amplitude. In dB, an amplitude equals its power gain."""
    if says(f"{_SQUARED}|db|decibels?", words) or _TO_THE_SECOND.search(words):
        return False
    return says(_AMPLITUDES, words) or _BETWEEN_BARS.search(words) is not None


def refuse_complex_parts(found: Sequence[str], names: Sequence[str], form: str) -> None:
    """Raise an error if every name in `found` is a part of a complex coefficient in `names`."""
    parts: set[str] = set()
    real = [name for name in names if says(_REAL, name)]
    imaginary = [name for name in names if says(_IMAGINARY, name)]
    if real and imaginary:
        parts.update(real, imaginary)

    amplitudes = [name for name in names if _says_amplitude(name)]
    phases = [name for name in names if says(_PHASE, name) and not says("gains?", name)]
    if amplitudes and phases:
        parts.update(phases)
        if form == LINEAR and len(found) > 1:  # A lone one is held against its numbers.
            parts.update(amplitudes)

    if found and parts.issuperset(found):
        raise ScenarioError(
            f"it holds complex amplitudes in parts: {', '.join(found):.200}. {GIVE_POWER_GAINS}."
        )


def example_of(names: Sequence[str], otherwise: str) -> str:
    """Choose the name that an error message suggests, avoiding amplitudes where possible."""
    return min(names, key=_says_amplitude, default=otherwise)


def candidates(names: Sequence[str], form: str, for_servers: bool = False) -> list[str]:
    """Return the columns, sheets or variables that could hold the gains.

    These are the names that match the scenario key, or else all names that do not describe another
    quantity. The caller proceeds only if exactly one is returned.
    """
    free = [name for name in names if not says(_OTHERS, name)]
    if len(names) > 1:  # Beside others, the servers' own must say so, and is no table of users.
        free = [name for name in free if says(f"({SERVER})s?", name) == for_servers]

    preferences = [GAINS, "values?", LOSSES]
    if form == LOSS:
        preferences.reverse()
    for wanted in preferences:
        if found := [name for name in free if says(wanted, name)]:
            typical = [name for name in found if not says("min|max", name)]
            return typical or found
    return [name for name in free if not says(UNRELATED, name)]


def rivals(found: Sequence[str], names: Sequence[str], form: str, for_servers: bool) -> list[str]:
    """Return the `names` that fit the key better than any of those `found`.

    A reader first looks among the sheets or variables that it can use. One that it cannot use may
    still be the one that the user means, and the choice is then the user's to make.
    """
    telling = f"{GAINS}|{LOSSES}|({SERVER})s?"
    best = [name for name in candidates(names, form, for_servers) if says(telling, name)]
    return best if set(best).isdisjoint(found) else []


def is_ambiguous(name: str, others: Sequence[str]) -> bool:
    """Whether a column may hold another kind, such as an amplifier's gain or a packet loss."""
    no_gain = f"{_OTHERS}|{UNRELATED}"
    related = [column for column in (name, *others) if not says(no_gain, column)]

    # Beside a received power, a bare "loss" may count packets, and "gain" be a setting.
    is_power = says(_POWERS, name) and not says(f"{LOSSES}|{GAINS}", name)
    if is_power or says(r"^(loss|gain)$", name):
        return any(says(_POWERS, column) for column in related)

    # Beside a rival, only a plain name will do: "path loss", but not "insertion loss".
    like_a_gain = f"{_POWERS}|{LOSSES}|{GAINS}|db"
    has_rival = any(says(like_a_gain, column) for column in related if column != name)
    return has_rival and not says(f"^(({_PLAIN}) ?)+$", name)


def _amplitude_suspicion(words: str, numbers: Array, form: str) -> _Suspicion | None:
    if not _says_amplitude(words):
        return None
    typical = np.median(numbers)
    look_linear = typical > -1 if form == LINEAR else numbers.min() >= 0 and typical < 1
    if not look_linear:
        return None
    return _Suspicion(
        "mentions amplitudes. Give their squares, abs(h) ** 2, as linear gains under another name",
        is_certain=not (says(_MAYBE_AMPLITUDES, words) or _NUMBERED.search(words)),
    )


def _suspicion(words: str, numbers: Array, form: str) -> _Suspicion | None:
    """The first way in which the words contradict the form that the key gives."""
    if amplitude := _amplitude_suspicion(words, numbers, form):
        return amplitude

    in_decibels = form != LINEAR
    lossless = 0 if in_decibels else 1  # A real link's gain is below this.
    speaks_of_loss = says(LOSSES, words) and not says("lossless", words)
    if speaks_of_loss and form != LOSS and np.median(numbers) > lossless:
        return _Suspicion(
            "mentions a loss. If the values are losses in dB, use the key path_loss_db"
        )

    if not in_decibels and says(r"db[mwi]?|decibels?", words):
        # "Measured at 20 dBm" may stand above gains that no one would write in decibels.
        are_large = bool(np.median(np.abs(numbers)) >= 1)
        is_explained = says(r"\d+ db\w?|linear", words)
        return _Suspicion(
            "mentions decibels. If the values are gains in dB, use the key gains_db",
            is_certain=are_large and not is_explained,
        )

    if in_decibels and says("linear", words) and not says("db", words):
        return _Suspicion("mentions linear gains. Convert them to decibels")
    if says(_RECEIVERS_IN_ROWS, words):
        return _Suspicion("puts receivers in the rows. Transpose the table")
    if in_decibels and says(_POWERS, words):
        return _Suspicion(
            "mentions a power. A gain in dB is the received power minus the transmit power",
            is_certain=False,
        )
    return None


def check_title(place: str, title: str, name: str, table: Array, form: str, sure: bool) -> None:
    """Check the title of a file, sheet or list against the table called `name` within it.

    A title may describe other columns too. It is therefore checked only if it mentions amplitudes
    and `name` does not mention gains.
    """
    if _says_amplitude(title) and not says(rf"\w*gains?|{LOSSES}", name):
        words = f"{title} / {name}"
        if _amplitude_suspicion(words, np.nan_to_num(table), form):
            check_units(place, words, table, form, sure)


def check_units(place: str, words: str, table: Array, form: str, sure: bool = True) -> None:
    """Check that a heading or a variable name agrees with the unit of the scenario key.

    If both the words and the numbers contradict the key, this raises an error. It only warns if the
    evidence is weak, or if `sure` is false because the words may describe something else.
    """
    finite = table[np.isfinite(table)]
    if not finite.size:
        return
    suspicion = _suspicion(words, finite, form)
    if suspicion is None:
        return

    complaint = f"{place} {suspicion.text}"
    if sure and suspicion.is_certain:
        raise ScenarioError(f"{complaint}, or change that text if it is misleading.")
    warnings.warn(f"In the gain table, {complaint}.", SpecShareWarning, stacklevel=2)
