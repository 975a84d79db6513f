"""The budget's rule: what a job is charged, and when that lists it apart."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from numbers import Number
from pathlib import Path
from typing import Any, NamedTuple

from specshare_env import SpecShareError, SpecShareWarning
from specshare_env.internal import Count, counting, note_uncounted

OVER_BUDGET = "more than the budget"
NOT_COUNTED = "slots that were not counted"
# A rollout that was under way at the budget may end, up to this much over it.
_ALLOWANCE = 1.1


class KeptCount(NamedTuple):
    """The folder that keeps a job's count between its starts, and whether it has had one."""

    folder: Path
    is_restart: bool


@contextmanager
def counting_job(budget: int | None, kept: KeptCount | None) -> Iterator[Count]:
    """A worker on another machine cannot see the kept count, and so misses any earlier starts."""
    folder = kept.folder if kept and kept.folder.is_dir() else None
    with counting(budget, folder) as count:
        if kept and kept.is_restart and not folder:
            note_uncounted()
        yield count
    if budget and is_over(count.slots, budget) and count.earlier:
        warnings.warn(
            "A job was started again, and the slots of its earlier starts count too. If it keeps "
            "nothing from those, pass --overwrite (overwrite=True in Python) to count afresh.",
            SpecShareWarning,
            stacklevel=1,
        )


def declared_slots(value: Any) -> int | None:
    """An entry's `slots_used` as an int, or None if it declares nothing."""
    if value is None:
        return None
    with suppress(TypeError, ValueError, ArithmeticError):  # Such as for NaN and infinity.
        is_array_scalar = getattr(value, "shape", None) == ()  # Of NumPy, JAX or torch.
        number: Any = value.item() if is_array_scalar else value
        is_number = isinstance(number, Number) and not isinstance(number, bool)
        if is_number and number >= 0 and number == int(number):
            return int(number)
    raise SpecShareError(
        f"slots_used must be a whole number, 0 or more, not {value!r:.60}. Set it to the slots "
        "that were played where we cannot count them, such as in JAX."
    )


def charged_slots(count: Count, declared: int | None) -> int | None:
    """The counted slots and the declared ones together, or None if their number is unknown."""
    if declared is not None:
        return count.slots + declared
    return count.slots if count.slots and count.is_whole else None


def is_over(slots: int, budget: int) -> bool:
    return slots > _ALLOWANCE * budget


def breaches(given: str) -> list[str]:
    """The ways in which a record's `given` says that it did not keep the budget."""
    return [breach for breach in (OVER_BUDGET, NOT_COUNTED) if breach in given]
