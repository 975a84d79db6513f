"""One user against a public policy that is already built, single and batched.

The baselines subclass both as `SpecShare/Deviator-v0`, and add the policies' names.

Most policies only ever play a few profiles. A slot's outcome then depends on nothing
but the opponents' turn and the user's level, so it is computed once and looked up
under `turn * levels + level`. With fading, what is looked up is the links' mean powers.
"""

from typing import Any, Protocol

import gymnasium
import numpy as np
from gymnasium.spaces import Discrete

from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import SpecShareError
from specshare_env._environments.episode import Episodic, check_action, not_running
from specshare_env._environments.observations import Observer
from specshare_env._environments.render import RENDER_METADATA
from specshare_env._environments.time_limits import (
    Specified,
    outer_time_limits,
    truncates_this_step,
)
from specshare_env._environments.vector import LockstepEnv
from specshare_env._game.channel import Slot
from specshare_env._game.policy import PublicPolicy
from specshare_env._game.regret import Regret
from specshare_env._game.slots import Stakes, heard_bits
from specshare_env._tasks.specs import Matchup


class Opponents(Protocol):
    """A policy with its state as play goes on.

    If it only ever plays a few `profiles` (users, count), `turn` says which: a number,
    or one for each copy.
    """

    policy: Any
    profiles: Array | None
    turn: Any

    def restart(self) -> None: ...
    def advance(self, distress: Any) -> None: ...
    def states(self) -> Array: ...
    def levels(self, policy: Any, rng: np.random.Generator) -> Array: ...


def observer_of(matchup: Matchup, policy: object) -> Observer:
    """What the user sees, where the others follow `policy`: a public one, or a team."""
    if isinstance(policy, PublicPolicy):
        return Observer(matchup.view, matchup.num_levels, policy)
    if matchup.view.observation == "schedule":
        raise SpecShareError(
            "A team's memory is hidden, so it has no schedule to show. Choose the observation "
            '"signal" or "history", or play against extract(scenario, team).policy.'
        )
    return Observer(matchup.view, matchup.num_levels)


class _OneUser(Episodic):
    """What the single form and the batched one share."""

    def _face(self, matchup: Matchup, others: Opponents) -> None:
        self.user = matchup.user
        self.opponents = others.policy
        self._others = others
        self._count = matchup.num_levels
        self._mishear = matchup.mishear
        self._observer = observer_of(matchup, others.policy)
        self._regret = Regret(matchup.truth, matchup.scenario.discount) if matchup.truth else None

    def _observe(self) -> Array:
        states = self._others.states() if self._observer.needs_states else None
        return self._observer.observe(states)

    def _hear(self, distress: Any) -> Array:
        """Tell each user its own version of the bits, and return the deviator's."""
        noise = self.np_random.random((self.scenario.num_users, np.size(distress)))
        heard: Array = heard_bits(distress, noise, self._mishear)
        self._others.advance(heard)
        return np.asarray(heard[self.user])

    def _start(self, copies: int) -> Array:
        self._others.restart()
        self._observer.reset(copies)
        if self._regret:
            self._regret.restart()
        return self._observe()


class OneUserEnv(_OneUser, Specified, gymnasium.Env[Array, Any]):
    """One episode at a time, in plain Python numbers."""

    metadata = dict(RENDER_METADATA)

    def __init__(self, matchup: Matchup, others: Opponents, render_mode: str | None) -> None:
        self._set_up(matchup, render_mode, copies=1)
        self._face(matchup, others)
        self._time_limits: list[Any] = []
        self._name = f"su_{self.user}"
        self.observation_space = self._observer.space
        self.action_space = Discrete(self._count)

        self._profiles = None if others.profiles is None else others.profiles.T.tolist()
        self._known: dict[int, tuple[Slot, Stakes]] = {}  # By the turn and the level.

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        self._reseed(seed)
        self._restart_clock()
        if self._regret:
            self._time_limits = outer_time_limits(self)
        return self._start(copies=1)[0], {}

    def _outcome(self, level: int) -> tuple[Slot, Stakes]:
        if self._profiles is None:
            levels = self._others.levels(self.opponents, self.np_random)
            profile = levels.ravel().tolist()
        else:
            profile = self._profiles[self._others.turn].copy()
        profile[self.user] = level
        return self._channel.slot(tuple(profile))

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if self._slot is None or self._ended:
            raise not_running(self._slot)
        level = check_action(action, self._count, self._name)
        others = self._others
        regret = self._regret

        if self._profiles is None:
            slot, stakes = self._outcome(level)
        else:
            entry = others.turn * self._count + level
            if entry not in self._known:
                self._known[entry] = self._outcome(level)
            slot, stakes = self._known[entry]
            if regret:
                regret.add_one(entry)

        payoffs, distress = self._slot_player.play_one(stakes, self.np_random.random())
        reward = payoffs[self.user]
        if self._hook:
            self._hook.stepped(self._slot, 1, reward / self.scenario.game.max_payoffs[self.user])
        if self._renderer:
            self._renderer.record(slot, distress)
        if self._mishear:
            distress = self._hear(distress).item()
        else:
            others.advance(distress)

        self._slot += 1
        self._ended = self.max_cycles is not None and self._slot >= self.max_cycles
        observation = self._observer.after(distress, others.states, level)
        if regret and (self._ended or truncates_this_step(self._time_limits)):
            return observation, reward, False, self._ended, regret.info(self._slot)
        return observation, reward, False, self._ended, {}

    def render(self) -> Any:
        return self._renderer.render() if self._renderer else None

    def close(self) -> None:
        if self._renderer:
            self._renderer.close()


class OneUserBatch(_OneUser, LockstepEnv):
    """Many episodes side by side. `lockstep` are the other arguments of `LockstepEnv`."""

    def __init__(self, matchup: Matchup, others: Opponents, *lockstep: Any) -> None:
        super().__init__(matchup, *lockstep)
        self._face(matchup, others)
        self._set_spaces(self._observer.space, Discrete(self._count))

        self._table: Stakes | None = None
        if others.profiles is not None:
            self._table = self._channel.deviation_stakes(others.profiles, self.user)
            # The number of levels, in the smallest type that holds every entry.
            self._width = np.array(self._count, np.min_scalar_type(self._table.payoffs.size))

    def _begin(self) -> Array:
        return self._start(self.num_envs)

    def _last_infos(self, slots: int) -> dict[str, Array]:
        return self._regret.info(slots) if self._regret else {}

    def _play(self, actions: Array) -> tuple[Array, Array]:
        # Only a suspect action costs the full check. Read as unsigned, a negative action is huge,
        # so one maximum tests both ends of the range.
        own = actions
        if own.dtype != np.intp or np.maximum.reduce(own.view(np.uintp)) >= self._count:
            own = self._channel.check_own(actions, self.user, "The action")

        if self._table:
            entries = (self._others.turn * self._width).astype(np.intp)
            entries += own
            if self._regret:
                self._regret.add(entries)

        if self._table and not self._renderer:  # That needs more of a slot than the table holds.
            rewards, distress = self._play_slots(self._table.take(entries))
        else:
            levels = list(self._others.levels(self.opponents, self.np_random))
            levels[self.user] = own
            rewards, distress = self._transmit(levels, self.user)

        if self._hook:
            solo_payoff = self.scenario.game.max_payoffs[self.user]
            self._hook.stepped(self._slot or 0, self.num_envs, rewards.mean() / solo_payoff)
        if self._mishear:
            distress = self._hear(distress)
        else:
            self._others.advance(distress)
        if self._observer.is_bare:
            return distress.astype(np.float32)[:, None], rewards
        self._observer.record(distress, own)
        return self._observe(), rewards
