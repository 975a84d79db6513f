"""A team: each user's own agent, with a memory that we cannot see.

A public policy can be asked about any state. A team can only be played from the start, slot by
slot. So it has a `Follower`, and goes wherever episodes are played, but the audit needs an
automaton in its place.
"""

import pickle
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import cloudpickle
import numpy as np

from specshare_baselines._agents.actor import as_actions, check_callable, reset_agent
from specshare_baselines._agents.declarations import declared
from specshare_baselines._agents.models import ModelActor, check_model
from specshare_baselines._policies.following import Follower
from specshare_env import Scenario, SpecShareError
from specshare_env._basics.arrays import Array
from specshare_env._environments.observations import Observer
from specshare_env._game.stage import channel_of
from specshare_env._tasks.specs import TeamSpec, is_model

# The histories on which a new team is tried out.
_TRIALS = 64
_TRIAL_SLOTS = 32
_TRIAL_STREAM = np.random.SeedSequence(0, spawn_key=(0x7EA3,))


def random_bits(count: int, slots: int, highest_rate: float, rng: np.random.Generator) -> Array:
    """Histories whose rates of distress run evenly from 0 to the highest."""
    rates = np.linspace(0, highest_rate, count)[:, None]
    return np.asarray(rng.random((count, slots)) < rates)


def _who(user: int) -> str:
    return f"The agent of user {user} (su_{user})"


def _with_own_memory(agent: Any) -> Any:
    """A copy of an agent that has a memory, if it can be pickled. Closures can."""
    if not is_model(agent) and declared(agent, "reset", Callable):
        with suppress(Exception):  # Pickling can fail in any way at all.
            return pickle.loads(cloudpickle.dumps(agent))
    return agent


class Team:
    """Agents that have been tried out on a scenario.

    Attributes:
        random_users: those whose agents draw their actions at random.
    """

    def __init__(self, spec: TeamSpec, scenario: Scenario) -> None:
        self.agents = spec.agents
        self.view = spec.view
        self.game = scenario.game
        self._most_levels = max(self.game.num_levels)
        self._action_counts = [
            self._count_actions(user, spec.equal_spaces) for user in range(len(self.agents))
        ]
        self.random_users = self._try_out()

    def observer(self) -> Observer:
        return Observer(self.view, self._most_levels)

    def _count_actions(self, user: int, equal_spaces: bool) -> int:
        """With equal spaces, an action past the user's top level means its top level."""
        agent = self.agents[user]
        if not is_model(agent):
            count = self._most_levels if equal_spaces else self.game.num_levels[user]
            check_callable(agent, count, _who(user))
            return count

        is_shared = getattr(agent.action_space, "n", None) == self._most_levels
        count = self._most_levels if is_shared else self.game.num_levels[user]
        try:
            check_model(agent, self.observer(), count, self.game.num_users)
        except SpecShareError as error:
            raise SpecShareError(f"{_who(user)}: {error} {self._what_it_sees()}") from None
        return count

    def _what_it_sees(self) -> str:
        return (
            f"Here it sees {self.view.in_words()}. To show a team what it saw in training, give "
            "that environment in place of the scenario."
        )

    def actor(self, user: int, agent: Any) -> Callable[[Array], Array]:
        """A function from the user's observations to checked levels, with its memory cleared."""
        who = _who(user)
        top = self.game.num_levels[user] - 1
        if is_model(agent):
            agent = ModelActor(agent, user, self.game.num_users)
        try:
            reset_agent(agent, who)
        except SpecShareError:
            raise
        except Exception as error:
            raise SpecShareError(f"{who} raised {error!r} in its reset().") from error

        def act(observations: Array) -> Array:
            try:
                answer = agent(observations)
            except Exception as error:
                raise SpecShareError(
                    f"{who} raised {error!r} on observations of shape {observations.shape}. "
                    + self._what_it_sees()
                ) from error
            actions = as_actions(answer, len(observations), who)
            if actions.dtype.kind in "iu":
                is_past_top = (actions > top) & (actions < self._action_counts[user])
                actions = np.where(is_past_top, top, actions)
            return channel_of(self.game).check_own(actions, user, who)

        return act

    def ask(self, bits: Array, users: Sequence[int] | None = None) -> Array:
        """(episodes, slots + 1, users): the levels before each of the bits, and after the last."""
        follower = TeamFollower(self, len(bits), users)
        answers = [follower.levels()]
        for distress in bits.T:
            follower.advance(distress)
            answers.append(follower.levels())
        return np.moveaxis(np.array(answers, dtype=np.uint8), -1, 0)

    def _try_out(self) -> tuple[int, ...]:
        """Catch the common mistakes, and return the users who randomise."""
        once = random_bits(_TRIALS, _TRIAL_SLOTS, 1.0, np.random.default_rng(_TRIAL_STREAM))
        bits = np.vstack([once, once])
        alone = {}
        for user in range(len(self.agents)):
            answers = self.ask(bits, [user])[..., user]
            if not np.array_equal(answers[:_TRIALS], answers[_TRIALS:]):
                continue
            if not np.array_equal(answers, self.ask(bits, [user])[..., user]):
                raise SpecShareError(
                    f"{_who(user)} answers the same bits in another way when it is asked again, "
                    "so it keeps a memory between episodes. Give it a reset() that clears all of "
                    "it, and give the agent itself or its method, since a lambda hides the reset."
                )
            alone[user] = answers

        together = self.ask(bits)
        for user, answers in alone.items():
            if not np.array_equal(answers, together[..., user]):
                raise SpecShareError(
                    f"{_who(user)} answers in another way when the others play too, so it shares "
                    "its memory with one of them. Users may share a network's weights, but each "
                    "needs an object of its own for the memory."
                )
        return tuple(user for user in range(len(self.agents)) if user not in alone)


class TeamFollower(Follower):
    """Plays a team in `copies` episodes. Only the `users` are asked, and any others keep silent.

    With `is_apart` it plays copies of the agents, so that their owner may use them meanwhile.
    """

    def __init__(
        self, team: Team, copies: int, users: Sequence[int] | None = None, is_apart: bool = False
    ) -> None:
        asked = range(len(team.agents)) if users is None else users
        self._agents = {user: team.agents[user] for user in asked}
        if is_apart:
            self._agents = {user: _with_own_memory(one) for user, one in self._agents.items()}
        self._observers = {user: team.observer() for user in asked}
        super().__init__(team, copies)

    def __getstate__(self) -> bytes:
        """Its actors are closures, which `pickle` alone cannot copy."""
        return bytes(cloudpickle.dumps(vars(self)))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    def restart(self) -> None:
        self._actors = {user: self.policy.actor(user, one) for user, one in self._agents.items()}
        for observer in self._observers.values():
            observer.reset(self._copies)
        self._levels: Array | None = None

    def levels(self, policy: object = None, rng: object = None) -> Array:
        """Each agent is called once a slot, however often this is."""
        if self._levels is None:
            self._levels = np.zeros((len(self.policy.agents), self._copies), dtype=np.intp)
            for user, act in self._actors.items():
                self._levels[user] = act(self._observers[user].observe())
        return self._levels

    def advance(self, distress: Any) -> None:
        """`distress` has one bit for each episode, or a row of those for each user."""
        levels = self.levels()
        heard = np.broadcast_to(distress, levels.shape)
        for user, observer in self._observers.items():
            observer.record(heard[user], levels[user])
        self._levels = None

    def states(self) -> Array:
        return np.zeros((0, self._copies))
