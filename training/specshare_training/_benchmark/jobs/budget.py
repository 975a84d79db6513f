"""The training budget: how many slots a job is charged, and when that is too many."""

import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from numbers import Number
from pathlib import Path
from typing import Any, NamedTuple

from specshare_env import SpecShareError
from specshare_training._basics.counting import SlotCount
from specshare_training._benchmark.jobs.record import COUNTED, DECLARED, UNKNOWN
from specshare_training._learners.base import SAMPLES

# A job may exceed the budget by this factor, to finish a rollout.
_ALLOWANCE = 1.1


class KeptCount(NamedTuple):
    """The folder that keeps a job's count across restarts, and whether this is a restart."""

    folder: Path
    is_restart: bool


def _slots_in(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.iterdir())


@contextmanager
def counting(budget: int | None, kept: KeptCount | None) -> Iterator[SlotCount]:
    """Count the slots of one start of a job, continuing from the count of its earlier starts."""
    with tempfile.TemporaryDirectory() as scratch:
        is_kept = kept is not None and kept.folder.is_dir()
        folder = kept.folder if kept and is_kept else Path(scratch)
        count = SlotCount(folder / uuid.uuid4().hex, budget, earlier=_slots_in(folder))
        count.file.touch()
        if kept and kept.is_restart and not is_kept:  # They were played on another machine.
            count.mark_of_unseen.touch()
        try:
            yield count
        finally:
            # After the renaming, an environment that outlives the job can add nothing.
            with suppress(FileNotFoundError):
                count.file.rename(count.file.with_suffix(".ended"))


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
        "that were played outside the task's environments, or in JAX."
    )


def charge_of(count: SlotCount, declared: int | None, given: str) -> tuple[int | None, str | None]:
    """Return the counted and declared slots together, and how that number is known."""
    counted = _slots_in(count.file.parent)
    if declared is not None:
        return counted + declared, DECLARED
    if count.mark_of_unseen.exists():
        return None, UNKNOWN
    if counted:
        return counted, COUNTED
    # An entry that learns from samples must have played slots that we did not see.
    return None, UNKNOWN if given == SAMPLES else None


def is_over(slots: int, budget: int) -> bool:
    return slots > _ALLOWANCE * budget
