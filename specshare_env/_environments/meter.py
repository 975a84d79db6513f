"""Counting the slots that a learner plays, in whatever deviator environments it builds."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from specshare_env._basics.errors import SpecShareError


@dataclass
class Meter:
    """`curve` holds (slots so far, mean discounted share) for each episode that ran to its end."""

    budget: int | None = None
    slots: int = 0
    curve: list[tuple[int, float]] = field(default_factory=list)


_current: ContextVar[Meter | None] = ContextVar("meter", default=None)


@contextmanager
def metered(budget: int | None = None) -> Iterator[Meter]:
    """Every deviator environment that is built within the block reports to this meter."""
    token = _current.set(meter := Meter(budget))
    try:
        yield meter
    finally:
        _current.reset(token)


class Tap:
    """One environment's line to the meter."""

    def __init__(self, meter: Meter, copies: int, discount: float, max_payoff: float) -> None:
        self._meter, self._copies = meter, copies
        self._discount, self._max_payoff = discount, max_payoff
        self._weight, self._total, self._weights = 1.0, 0.0, 0.0

    @classmethod
    def of(cls, copies: int, discount: float, max_payoff: float) -> "Tap | None":
        meter = _current.get()
        return None if meter is None else cls(meter, copies, discount, max_payoff)

    def __deepcopy__(self, memo: object) -> "Tap":
        """A copy of the environment draws on the same budget."""
        return Tap(self._meter, self._copies, self._discount, self._max_payoff)

    def restart(self) -> None:
        if self._weight < 0.05:  # A shorter episode says little of the discounted share.
            share = self._total / self._weights / self._max_payoff
            self._meter.curve.append((self._meter.slots, float(share)))
        self._weight, self._total, self._weights = 1.0, 0.0, 0.0

    def count(self, mean_payoff: float) -> None:
        meter = self._meter
        if meter.budget is not None and meter.slots + self._copies > meter.budget:
            raise SpecShareError(
                f"The budget of {meter.budget:,} slots is spent. Stop training before task.budget; "
                "a step of a batch counts one slot for each copy."
            )
        meter.slots += self._copies
        self._total += self._weight * mean_payoff
        self._weights += self._weight
        self._weight *= self._discount
