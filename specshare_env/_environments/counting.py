"""Counting the slots that an entry plays, in any environment, thread or process.

A count is the length of a file, to which each step appends a byte for each slot. Appends need no
lock, and survive a killed process. Each start of a job has its own file in the job's folder.
Child processes find it through an environment variable, and pickled copies carry its address.
"""

import json
import os
import tempfile
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from specshare_env._basics.errors import SpecShareError

COUNT_SUFFIX = ".slot-count"  # Of a folder that holds a count.
_VARIABLE = "SPECSHARE_STEP_COUNTER"
_UNCOUNTED = "uncounted"  # An empty file of this name says that the count is not whole.
# An episode joins the curve once less than this much of its discounted weight is left.
# A shorter one says little of the discounted share.
_MOST_WEIGHT_LEFT = 0.05


class Address(NamedTuple):
    """Where slots are counted. `budget` is 0 if there is none, and `earlier` starts spent some."""

    file: str
    budget: int
    earlier: int


@dataclass
class Count:
    """What a job played, over all of its starts.

    Attributes:
        earlier: the part of `slots` from before this start.
        is_whole: False if it also used an environment that cannot count.
        curve: (slots so far, mean discounted share) for the episodes in this process.
    """

    slots: int = 0
    earlier: int = 0
    is_whole: bool = True
    curve: list[tuple[int, float]] = field(default_factory=list)


def _inherited() -> Address | None:
    text = os.environ.get(_VARIABLE)
    return Address(*json.loads(text)) if text else None


_under_way = _inherited()
# Keyed by the id of the process that opened the count, so that a fork finds none.
_opened: dict[int, Count] = {}
# The count under way belongs to the whole process.
_one_at_a_time = threading.RLock()


def count_under_way() -> Address | None:
    return _under_way


def _count_at(address: Address | None) -> None:
    global _under_way
    _under_way = address
    if address:
        os.environ[_VARIABLE] = json.dumps(address)
    else:
        os.environ.pop(_VARIABLE, None)


def join_count(address: Address | None) -> None:
    """A pool's worker may be older than the job whose work it gets, and must count for that."""
    if address and os.getpid() not in _opened and Path(address.file).exists():
        _count_at(address)


def charge(slots: int) -> int:
    """Add to the count under way, and return it. Without one, nothing happens."""
    address = _under_way
    if not address or not address.budget:
        return 0
    try:
        file = os.open(address.file, os.O_WRONLY | os.O_APPEND)
    except FileNotFoundError:  # The job has ended, or runs on another machine.
        return 0
    try:
        os.write(file, bytes(slots))
        return address.earlier + os.fstat(file).st_size
    finally:
        os.close(file)


def note_uncounted() -> None:
    """Tell the count under way that slots may be played which it cannot see, as in JAX."""
    if _under_way and Path(_under_way.file).exists():
        Path(_under_way.file).with_name(_UNCOUNTED).touch()


class EpisodeShare:
    """The discounted mean of the shares of one episode, as they come."""

    def __init__(self, discount: float) -> None:
        self._discount = discount
        self._clear()

    def _clear(self) -> None:
        self.weight = 1.0
        self._total = 0.0
        self._weights = 0.0

    def add(self, share: float) -> None:
        self._total += self.weight * share
        self._weights += self.weight
        self.weight *= self._discount

    def finish(self) -> float:
        """The mean. The next share starts a new episode."""
        mean = float(self._total / (self._weights or 1))
        self._clear()
        return mean


class StepCounter:
    """One environment's link to the count. It is told of each step and reset.

    It is true while a count is under way, even if the environment was built earlier.
    """

    def __init__(self, copies: int, discount: float) -> None:
        self._copies = copies
        self._episode = EpisodeShare(discount)
        self._slots = 0

    def __bool__(self) -> bool:
        return _under_way is not None

    def __getstate__(self) -> Any:
        return vars(self), _under_way

    def __setstate__(self, state: Any) -> None:
        attributes, address = state
        vars(self).update(attributes)
        join_count(address)

    def restart(self) -> None:
        is_long = self._episode.weight < _MOST_WEIGHT_LEFT
        share = self._episode.finish()
        count = _opened.get(os.getpid())
        if is_long and count:
            count.curve.append((self._slots, share))

    def step(self, share: float) -> None:
        self._episode.add(share)
        address = _under_way
        if not address or not address.budget:
            self._slots += self._copies
            return
        self._slots = charge(self._copies)
        if self._slots > 2 * address.budget:
            raise SpecShareError(
                f"The budget of {address.budget:,} slots is spent twice over. Stop training at "
                "task.budget; a step of a batch counts one slot for each copy. A failed job keeps "
                "its count: to start afresh, pass --overwrite (overwrite=True in Python)."
            )


@contextmanager
def _counting_at(address: Address | None, count: Count) -> Iterator[None]:
    with _one_at_a_time:
        outer_address = _under_way
        outer_count = _opened.get(os.getpid())
        _count_at(address)
        _opened[os.getpid()] = count
        try:
            yield
        finally:
            _count_at(outer_address)
            _opened.pop(os.getpid(), None)
            if outer_count:
                _opened[os.getpid()] = outer_count


@contextmanager
def not_counting() -> Iterator[None]:
    """For the slots that we play ourselves to score an entry."""
    with _counting_at(None, Count()):
        yield


def _slots_in(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.iterdir())


@contextmanager
def counting(budget: int | None, folder: Path | None = None) -> Iterator[Count]:
    """Count every slot that is played within the block. The count is filled in at its end.

    It goes on from what earlier blocks left in `folder`, however those ended.
    """
    with tempfile.TemporaryDirectory(COUNT_SUFFIX) as scratch:
        folder = folder or Path(scratch)
        count = Count(earlier=_slots_in(folder))
        file = folder / uuid.uuid4().hex
        file.touch()
        address = Address(str(file), budget or 0, count.earlier)

        try:
            with _counting_at(address, count):
                yield count
        finally:
            # After the renaming, whoever keeps the address can add nothing.
            with suppress(FileNotFoundError):
                file.rename(file.with_suffix(".ended"))

        count.slots = _slots_in(folder)
        count.is_whole = not (folder / _UNCOUNTED).exists()

    # An entry may run a benchmark of its own, and pays for that too.
    charge(count.slots - count.earlier)
    if not count.is_whole:
        note_uncounted()
