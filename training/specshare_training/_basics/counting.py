"""Counting the slots that an entry plays, in any environment, thread or process.

The count is the length of a scratch file, to which each step appends a byte for each slot. Appends
need no lock, survive a killed worker, and work from a pickled copy. Child processes find the file
through an environment variable.
"""

import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from specshare_env import SpecShareError
from specshare_env.internal import STEP_COUNTER

_one_at_a_time = threading.RLock()  # The variable belongs to the whole process.
_curves: dict[str, list[tuple[int, float]]] = {}


class EpisodeShare:
    """The discounted mean of the shares of one episode, as they come."""

    def __init__(self, discount: float) -> None:
        self._discount, self.weight, self._total, self._weights = discount, 1.0, 0.0, 0.0

    def add(self, share: float) -> None:
        self._total += self.weight * share
        self._weights += self.weight
        self.weight *= self._discount

    def finish(self) -> float:
        """The mean. The next share starts a new episode."""
        mean = float(self._total / (self._weights or 1))
        self.weight, self._total, self._weights = 1.0, 0.0, 0.0
        return mean


def charge(slots: int, counter: str | None = None) -> int:
    """Add to the count under way, and return it. Without one, nothing happens."""
    path = (counter or os.environ.get(STEP_COUNTER, "")).partition(":")[2]
    try:
        file = os.open(path, os.O_WRONLY | os.O_APPEND)
    except OSError:  # The job has ended, or runs on another machine.
        return 0
    try:
        os.write(file, bytes(slots))
        return os.fstat(file).st_size
    finally:
        os.close(file)


class StepCounter:
    """What one environment tells of each step and reset. `counter` is "budget:path"."""

    def __init__(self, counter: str, copies: int, discount: float) -> None:
        self._counter, self._budget = counter, int(counter.partition(":")[0])
        self._copies, self._episode, self._slots = copies, EpisodeShare(discount), 0

    def restart(self) -> None:
        is_long = self._episode.weight < 0.05  # A shorter one says little of the discounted share.
        share = self._episode.finish()
        if is_long and self._counter in _curves:
            _curves[self._counter].append((self._slots, share))

    def step(self, share: float) -> None:
        self._episode.add(share)
        if not self._budget:
            self._slots += self._copies
        elif (slots := charge(self._copies, self._counter)) <= 2 * self._budget:
            self._slots = slots
        else:
            raise SpecShareError(
                f"The budget of {self._budget:,} slots is spent twice over. Stop training at "
                "task.budget; a step of a batch counts one slot for each copy."
            )


@dataclass
class Count:
    """`curve` has (slots so far, mean discounted share) for the episodes in this process."""

    curve: list[tuple[int, float]]
    slots: int = 0


@contextmanager
def counting(budget: int | None) -> Iterator[Count]:
    """Count every environment that is built within the block. `slots` is set at its end."""
    with _one_at_a_time, tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "slots")).touch()
        outer, counter = os.environ.get(STEP_COUNTER), f"{budget or 0}:{path}"
        count = Count(_curves.setdefault(counter, []))
        os.environ[STEP_COUNTER] = counter
        try:
            yield count
        finally:
            count.slots = path.stat().st_size
            del _curves[counter], os.environ[STEP_COUNTER]
            if outer:
                os.environ[STEP_COUNTER] = outer
