"""Counting the slots that one job's environments play, in any thread or process.

A count is the length of a file, to which each step appends a byte for each slot. Appends need no
lock, and survive a killed process. The job's `Task` carries the count, and hands it to each
environment as its hook. So it goes wherever the task or an environment is pickled to.
"""

import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from specshare_env import SpecShareError
from specshare_env._tasks.specs import GameSpec

# An episode joins the curve once less than this much of its discounted weight is left.
# A shorter one says little of the discounted share.
_MOST_WEIGHT_LEFT = 0.05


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

    @property
    def mean(self) -> float:
        return float(self._total / (self._weights or 1))

    def finish(self) -> float:
        """The mean. The next share starts a new episode."""
        mean = self.mean
        self._clear()
        return mean


@dataclass(frozen=True)
class SlotCount:
    """The file in which one start of a job counts. Counting stops when the file is gone."""

    file: Path
    budget: int | None
    earlier: int
    curve: dict[object, tuple[int, float]] = field(default_factory=dict)

    def add(self, slots: int) -> int:
        """Returns the job's slots so far."""
        try:
            file = os.open(self.file, os.O_WRONLY | os.O_APPEND)
        except FileNotFoundError:  # The job has ended, or runs on another machine.
            return 0
        try:
            os.write(file, bytes(slots))
            total = self.earlier + os.fstat(file).st_size
        finally:
            os.close(file)

        if self.budget and total > 2 * self.budget:
            raise SpecShareError(
                f"The budget of {self.budget:,} slots is spent twice over. Stop training at "
                "task.budget; a step of a batch counts one slot for each copy."
            )
        return total

    @property
    def mark_of_unseen(self) -> Path:
        """An empty file of this name says that some slots were played unseen."""
        return self.file.with_name("unseen")


class StepCounter:
    """The hook that counts the steps of one environment."""

    def __init__(self, count: SlotCount, discount: float) -> None:
        self.count = count
        self._episode = EpisodeShare(discount)
        self._slots = 0
        self._episode_key = object()

    def stepped(self, slot: int, copies: int, share: float) -> None:
        # Without a budget only the curve needs the number, and the file would grow without end.
        self._slots = self.count.add(copies) if self.count.budget else self._slots + copies
        if slot == 0:
            self._episode.finish()
            self._episode_key = object()
        self._episode.add(share)
        if self._episode.weight < _MOST_WEIGHT_LEFT:
            self.count.curve[self._episode_key] = (self._slots, self._episode.mean)

    def compiled(self) -> None:
        with suppress(FileNotFoundError):
            self.count.mark_of_unseen.touch()


def budgeted_count(spec: GameSpec) -> SlotCount | None:
    """Return the slot count of the job that this game belongs to, if that job has a budget."""
    if isinstance(spec.hook, StepCounter) and spec.hook.count.budget:
        return spec.hook.count
    return None
