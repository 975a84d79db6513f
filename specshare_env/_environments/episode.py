"""Step counting, seeding and action checks that all the environments share."""

from dataclasses import replace
from operator import index
from typing import Any

import numpy as np
from gymnasium.utils import seeding

from specshare_env._basics.errors import SpecShareError, check_whole
from specshare_env._environments.render import Renderer
from specshare_env._game.slots import SlotPlayer
from specshare_env._tasks.specs import GameSpec, HasSpec

_ASSIGNED = -1  # The seed by which Gymnasium marks `env.np_random = ...`.


def not_running(slot: int | None) -> SpecShareError:
    """The error for a step outside an episode; `slot` is None before the first reset."""
    if slot is None:
        return SpecShareError("The environment has not been reset. Call reset() first.")
    message = f"The episode ended after {slot} slots. Call reset() to start another."
    return SpecShareError(message)


def action_counts(levels: tuple[int, ...], equal_spaces: bool) -> list[int]:
    """Return the size of each user's action space, given its number of power levels."""
    if equal_spaces:
        return [max(levels)] * len(levels)
    return list(levels)


def check_action(action: Any, count: int, agent: str) -> int:
    try:
        level = index(action)
    except TypeError:
        raise SpecShareError(
            f"The action of {agent} must be a whole number that indexes its power levels, from 0 "
            f"to {count - 1}, not {action!r}."
        ) from None
    if not 0 <= level < count:
        raise SpecShareError(
            f"The action {level} of {agent} is out of range: use an index from 0 to {count - 1}."
        )
    return level


class Episodic(HasSpec):
    """Manages an episode's step counter, renderer and seeding, using Gymnasium's attributes.

    Until a seed or a generator is given, each reset draws new entropy. Copies of an unseeded
    environment therefore diverge at their next reset, but a copy made during an episode finishes
    that episode in the same way as the original.
    """

    _np_random: np.random.Generator | None = None
    _np_random_seed: int | None = None
    _seeded = False
    _ended = False
    _slot: int | None = None  # Slots played so far; None before the first reset.
    _renderer: Renderer | None = None

    def _set_up(self, spec: GameSpec, render_mode: str | None, copies: int) -> None:
        self._made_from = spec
        self.scenario = spec.scenario
        self.max_cycles = spec.max_cycles
        self.render_mode = render_mode
        self._hook = spec.hook
        self._channel = self.scenario.game._channel
        self._slot_player = SlotPlayer(self._channel.shape)
        if render_mode is not None:
            self._renderer = Renderer(render_mode, self.scenario, copies)

    def __game_spec__(self) -> GameSpec:
        return replace(self._made_from, max_cycles=self.max_cycles, is_built=True)

    def _restart_clock(self) -> None:
        self._slot = 0
        self._ended = False
        if self._renderer:
            self._renderer.clear()

    def _reseed(self, seed: int | None) -> None:
        assigned = self._np_random_seed == _ASSIGNED
        if seed is not None:
            seed = check_whole("seed", seed, 0)
            self._seeded = True
        elif self._seeded or assigned:
            return
        self._np_random, self._np_random_seed = seeding.np_random(seed)

    @property
    def np_random(self) -> np.random.Generator:
        """The source of all randomness: one uniform number a slot decides the bit and the fades."""
        if self._np_random is None:
            self._np_random, self._np_random_seed = seeding.np_random()
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random = generator
        self._np_random_seed = _ASSIGNED
