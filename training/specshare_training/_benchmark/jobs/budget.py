"""The budget's rule: what a job is charged, and when that lists it apart."""

import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from numbers import Number
from pathlib import Path
from typing import Any, NamedTuple

from specshare_env import SpecShareError
from specshare_training._basics.counting import SlotCount
from specshare_training._learners.base import SAMPLES

# How a record's slots are known: the values of its `slot_count`.
COUNTED = "counted"
DECLARED = "declared"  # All or some of them.
UNKNOWN = "unknown"

_OVER_BUDGET = "more than the budget"
_NOT_COUNTED = "slots that were not counted"

# A rollout that was under way at the budget may end, up to this much over it.
_ALLOWANCE = 1.1


class Standing(NamedTuple):
    """The fields of a record that decide whether it is ranked.

    Attributes:
        slot_count: None where there is no budget, or the entry works on the model and plays none.
        privileges: what it had besides samples of play, such as "the model".
    """

    slot_count: str | None
    is_over_budget: bool
    privileges: tuple[str, ...]

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> "Standing":
        if "slot_count" in record:
            return cls(record["slot_count"], record["is_over_budget"], tuple(record["privileges"]))

        # Up to format 4, a record kept these facts only as the parts of `given`.
        parts = record.get("given", SAMPLES).split(", ")
        slot_count = COUNTED if record.get("slots") else None
        if _NOT_COUNTED in parts:
            slot_count = UNKNOWN
        elif record.get("declared"):
            slot_count = DECLARED
        privileges = [part for part in parts if part not in (SAMPLES, _NOT_COUNTED, _OVER_BUDGET)]
        return cls(slot_count, _OVER_BUDGET in parts, tuple(privileges))

    @property
    def breaches(self) -> list[str]:
        """The ways in which it did not keep the budget, in words."""
        reasons = {_NOT_COUNTED: self.slot_count == UNKNOWN, _OVER_BUDGET: self.is_over_budget}
        return [reason for reason, applies in reasons.items() if applies]

    @property
    def beyond_samples(self) -> list[str]:
        return [*self.privileges, *self.breaches]

    def as_fields(self) -> dict[str, Any]:
        given = ", ".join(self.beyond_samples) or SAMPLES
        return self._asdict() | {"given": given, "declared": self.slot_count == DECLARED}


class KeptCount(NamedTuple):
    """The folder that keeps a job's count between its starts, and whether it has had one."""

    folder: Path
    is_restart: bool


def _slots_in(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.iterdir())


@contextmanager
def counting(budget: int | None, kept: KeptCount | None) -> Iterator[SlotCount]:
    """A count for one start of a job, which goes on from what its earlier starts left."""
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


class Charge(NamedTuple):
    """A job's slots, and how they are known."""

    slots: int | None = None
    slot_count: str | None = None


def charge_of(count: SlotCount, declared: int | None, given: str) -> Charge:
    """The counted slots and the declared ones together."""
    counted = _slots_in(count.file.parent)
    if declared is not None:
        return Charge(counted + declared, DECLARED)
    if count.mark_of_unseen.exists():
        return Charge(None, UNKNOWN)
    if counted:
        return Charge(counted, COUNTED)
    # Whoever learns from samples has played somewhere.
    return Charge(None, UNKNOWN if given == SAMPLES else None)


def is_over(slots: int, budget: int) -> bool:
    return slots > _ALLOWANCE * budget
