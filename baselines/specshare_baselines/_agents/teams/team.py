"""A team: one agent for each user.

A team of functional agents can be stepped from any state, so it has a `Machine` and can be solved.
A team with hidden state can only be played from the start, so its audit needs an automaton.
"""

import copy
import io
import pickle
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import cloudpickle
import numpy as np

from specshare_baselines._agents.copies import deep_copy
from specshare_baselines._agents.functional import purity
from specshare_baselines._agents.functional.agent import FunctionalAgent
from specshare_baselines._agents.functional.model_steps import ModelStep
from specshare_baselines._agents.functional.stepper import Role, Stepper, SteppingActor
from specshare_baselines._agents.hidden import HiddenAgent, has_reset
from specshare_baselines._agents.members import Member, member_of
from specshare_baselines._agents.solving.machine import Machine
from specshare_baselines._agents.teams.tryout import Findings, are_independent, try_out
from specshare_baselines._policies.following import Follower
from specshare_env import Scenario, SpecShareError
from specshare_env._basics.arrays import Array
from specshare_env._tasks.specs import TeamSpec

_COPY_ADVICE = (
    "Each environment and each pairing of teams needs its own copy of an agent's memory. Use a "
    "FunctionalAgent, which needs no copy, or keep the memory in attributes that copy.deepcopy "
    "can copy."
)


def _member(spec: TeamSpec, scenario: Scenario, user: int) -> Member:
    game = scenario.game
    who = f"The agent of user {user} (su_{user})"
    role = Role(game, user, who, spec.view, max(game.num_levels), spec.equal_spaces, True)
    try:
        return member_of(spec.agents[user], role, role.observer())
    except SpecShareError as error:
        if str(error).startswith(who):
            raise
        raise SpecShareError(f"{who}: {error} {role.what_it_observes()}") from None


def _without_state(agent: Any, observations: Array, state: None) -> tuple[Any, None]:
    return agent(observations.copy()), None


def _copied(member: Member, memo: dict[int, Any]) -> Member:
    """Copy a model or an agent with a reset(). Members that share `memo` share what they shared."""
    if isinstance(member, Stepper):
        if not isinstance(member.agent.step, ModelStep):
            return member
        return Stepper(deep_copy(member.agent, memo), member.role)
    if not has_reset(member.agent):
        return member
    try:
        return replace(member, agent=deep_copy(member.agent, memo))
    except Exception as error:  # Copying runs the agent's own code, which can fail in any way.
        message = f"{member.role.who} cannot be copied ({error!r}). {_COPY_ADVICE}"
        raise SpecShareError(message) from error


class Team:
    """Agents that have been checked against a scenario.

    Agents with hidden state are tried out on first use, because that resets their memory, and
    `apart` must leave the originals as they are.
    """

    def __init__(self, spec: TeamSpec, scenario: Scenario) -> None:
        self.view = spec.view
        self.game = scenario.game
        self.members = [_member(spec, scenario, user) for user in range(scenario.num_users)]
        self._sampling_users = [
            user
            for user, member in enumerate(self.members)
            if isinstance(member, Stepper)
            and purity.try_out(member, purity.trial_observations(member))
        ]
        self._findings: Findings | None = None
        self._has_independent_copies = False

    def _hidden(self) -> list[HiddenAgent]:
        return [member for member in self.members if isinstance(member, HiddenAgent)]

    def tried_out(self) -> Findings:
        if self._findings is None:
            self._findings = try_out(self._hidden())
        return self._findings

    @property
    def random_users(self) -> tuple[int, ...]:
        """The users whose actions are drawn at random, by us or by their agents."""
        return tuple(sorted([*self._sampling_users, *self.tried_out().random_users]))

    def machine(self) -> Machine | None:
        """None if an agent hides its state, or its random draws."""
        steppers = []
        for member in self.members:
            if isinstance(member, Stepper):
                steppers.append(member)
            elif member.role.user in self.tried_out().memoryless_users:
                agent = FunctionalAgent(partial(_without_state, member.agent))
                steppers.append(Stepper(agent, member.role))
            else:
                return None
        return Machine(steppers)

    def _copy(self) -> "Team":
        team = copy.copy(self)
        memo: dict[int, Any] = {}
        team.members = [_copied(member, memo) for member in self.members]
        return team

    def apart(self) -> "Team":
        """A team with its own memories, so that the originals can be used or trained meanwhile."""
        team = self._copy()
        if self._hidden() and not self._has_independent_copies:
            self._findings = team.tried_out()
            for one, other in zip(team._hidden(), self._copy()._hidden(), strict=True):
                if not are_independent(one, other, one.role.user in self._findings.random_users):
                    raise SpecShareError(
                        f"{one.role.who} shares its memory with its copies, for example through a "
                        f"global variable or a class attribute. {_COPY_ADVICE}"
                    )
            self._has_independent_copies = team._has_independent_copies = True
        return team

    def ask(self, bits: Array) -> Array:
        """(episodes, slots + 1, users): the levels before each of the bits, and after the last."""
        follower = TeamFollower(self, len(bits))
        answers = [follower.levels()]
        for distress in bits.T:
            follower.advance(distress)
            answers.append(follower.levels())
        return np.moveaxis(np.array(answers, dtype=np.uint8), -1, 0)

    def state_numbers(self) -> int:
        """Roughly how many numbers one episode's observations and known states hold."""
        steppers = [member for member in self.members if isinstance(member, Stepper)]
        states = sum(leaf.size for stepper in steppers for leaf in stepper.initial)
        inputs = self.members[0].role.observer().space.shape[0]
        return int(states + len(self.members) * inputs)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Loading a class that was pickled by value would rewrite the original in this process."""

    def reducer_override(self, thing: Any) -> Any:
        is_named_class = isinstance(thing, type) and thing.__module__ == "__main__"
        if is_named_class and "<locals>" not in thing.__qualname__:
            return NotImplemented
        return super().reducer_override(thing)


class TeamFollower(Follower):
    """Plays a team in `copies` episodes. Only the `users` are asked, and any others stay silent."""

    def __init__(self, team: Team, copies: int, users: Sequence[int] | None = None) -> None:
        team.tried_out()
        asked = range(len(team.members)) if users is None else users
        self._observers = {user: team.members[user].role.observer() for user in asked}
        super().__init__(team, copies)

    def __deepcopy__(self, memo: dict[int, Any]) -> "TeamFollower":
        """The copy goes on from the same slot, with its own copies of the agents."""
        members = self.policy.members
        memo.update((id(member), _copied(member, memo)) for member in members)
        clone = object.__new__(type(self))
        vars(clone).update(copy.deepcopy(vars(self), memo))
        return clone

    def __getstate__(self) -> bytes:
        """Agents may be closures, which `pickle` alone cannot store."""
        file = io.BytesIO()
        _Pickler(file).dump(vars(self))
        return file.getvalue()

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    def restart(self) -> None:
        self._actors: dict[int, Callable[[Array, Any], Array]] = {}
        for user, observer in self._observers.items():
            observer.reset(self._copies)
            member = self.policy.members[user]
            if isinstance(member, Stepper):
                self._actors[user] = SteppingActor(member)
            else:
                member.reset()
                self._actors[user] = member
        self._levels: Array | None = None

    def levels(self, policy: object = None, rng: np.random.Generator | None = None) -> Array:
        """Each agent is called once a slot, however often this method is."""
        if self._levels is None:
            self._levels = np.zeros((len(self.policy.members), self._copies), dtype=np.intp)
            for user, act in self._actors.items():
                self._levels[user] = act(self._observers[user].observe(), rng)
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
