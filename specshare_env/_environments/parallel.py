"""The PettingZoo parallel environment."""

from collections.abc import Mapping
from copy import deepcopy
from operator import index
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete
from pettingzoo import ParallelEnv

from specshare_env._arguments.resolving import NOT_PASSED, resolve_game
from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import SpecShareError
from specshare_env._environments import episode
from specshare_env._environments.observations import UsersObserver
from specshare_env._environments.render import RENDER_METADATA
from specshare_env._game.channel import Slot, draw_channel
from specshare_env._game.faded_channel import make_channel
from specshare_env._game.slots import Stakes
from specshare_env._loading.sources import ScenarioLike
from specshare_env._tasks.specs import check_max_cycles

# Observations, rewards, terminations, truncations and infos, each by agent.
_StepResult = tuple[
    dict[str, Array], dict[str, float], dict[str, bool], dict[str, bool], dict[str, Any]
]


class SharingEnv(episode.Episodic, ParallelEnv[str, Array, Any]):
    """Selfish radios share a frequency band, and observe only a noisy public distress signal.

    - Agents: `su_0`, `su_1`, and so on.
    - Action: the index of one of the agent's power levels. Level 0 is silence.
    - Observation: by default the last distress signal, `Box(0, 1, (1,), float32)`. It is 0 after a
      reset.
    - Reward: the agent's payoff in the time slot, by default its throughput in bit/s/Hz. If the
      scenario has `fading`, the reward depends on the fades of that time slot.
    - Episode end: the game never terminates. It is truncated after `max_cycles` steps, and the
      infos of that step hold `TimeLimit.truncated`. Infos are otherwise empty.
    - State: each user's power as a fraction of its maximum, each server's
      `it_limit / (it_limit + load)`, the probability of distress, and the signal. With `rayleigh`,
      each channel gain g follows, as `g / (g + its mean)`.

    If `scenario` is an id or an environment, its settings are used for the keywords that you do
    not pass. Otherwise the defaults below apply, and the options are off.

    Args:
        scenario: anything that `load_scenario` accepts, such as a preset's name or a task's id.
        max_cycles: the steps in an episode, or None for no limit. The default is 200.
        render_mode: "ansi", "rgb_array", "human" or None.
        observation: "signal" (the default), or "history" for the last `window` signals, newest
            first, as +1 for distress, -1 for quiet and 0 before the start.
        window: the length of the history. The default is 16.
        clock: a period P, to append the number of the time slot modulo P, one-hot.
        last_action: whether to append the agent's previous action, one-hot over the largest
            number of levels that any agent has. It is all zeros after a reset.
        equal_spaces: whether all agents get the same action space. An action beyond an agent's
            highest level then means its highest level.
        rayleigh: whether to draw a new channel at each reset, with the scenario's gains as means.
        mishear: the probability that an agent hears a signal wrongly, independently for each agent
            and time slot.
        diagnostics: whether each step's infos hold the interference at the server (`load`), the
            probability of distress and all powers.
    """

    metadata = {"name": "sharing_v0", "is_parallelizable": True, **RENDER_METADATA}

    def __init__(
        self,
        scenario: ScenarioLike = "default",
        max_cycles: int | None = NOT_PASSED,
        render_mode: str | None = None,
        *,
        observation: str = NOT_PASSED,
        window: int = NOT_PASSED,
        clock: int | None = NOT_PASSED,
        last_action: bool = NOT_PASSED,
        equal_spaces: bool = NOT_PASSED,
        rayleigh: bool = NOT_PASSED,
        diagnostics: bool = False,
        mishear: float = NOT_PASSED,
        **view: Any,
    ) -> None:
        spec = resolve_game(
            scenario,
            max_cycles=max_cycles,
            equal_spaces=equal_spaces,
            rayleigh=rayleigh,
            mishear=mishear,
            observation=observation,
            window=window,
            clock=clock,
            last_action=last_action,
            **view,
        )
        self._set_up(spec, render_mode, copies=1)
        self._rayleigh = spec.rayleigh
        self._diagnostics = diagnostics
        self.possible_agents = [f"su_{user}" for user in range(self.scenario.num_users)]
        self.agents = []
        self._all_false = dict.fromkeys(self.possible_agents, False)

        levels = self._channel.num_levels
        counts = episode.action_counts(levels, spec.equal_spaces)
        self._counts = dict(zip(self.possible_agents, counts, strict=True))
        self._tops = [count - 1 for count in levels] if spec.equal_spaces else None
        self.action_spaces = {agent: Discrete(count) for agent, count in self._counts.items()}

        self._observer = UsersObserver(spec)
        self.observation_spaces = {
            agent: deepcopy(self._observer.space) for agent in self.possible_agents
        }
        self.state_space = Box(0, 1, (self._state_size(),), np.float32)

    def _state_size(self) -> int:
        users = self.scenario.num_users
        servers = self._channel.servers.count
        size = users + servers + 2  # The last two are the distress probability and the bit.
        if self._rayleigh:
            size += users * (users + servers)  # A gain from each user to each receiver.
        return size

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Array], dict[str, dict[str, Any]]]:
        check_max_cycles(self.max_cycles)
        self._reseed(seed)
        if self._rayleigh:
            draws = draw_channel(self.scenario, self.np_random, 1)
            self._channel = make_channel(self.scenario, self._channel.servers, draws)

        self.agents = self.possible_agents.copy()
        self._restart_clock()
        silence = (0,) * len(self.agents)
        self._last, _ = self._channel.slot(silence)
        self._distress = False

        observations = dict(zip(self.agents, self._observer.reset(1)[0], strict=True))
        return observations, {agent: {} for agent in self.agents}

    def step(self, actions: dict[str, int]) -> _StepResult:
        agents = self.agents
        if not agents or self._slot is None:
            raise episode.not_running(self._slot)

        slot, stakes = self._outcome(actions)
        payoffs, distress = self._slot_player.play_one(stakes, self.np_random.random())
        if self._hook:
            self._hook.stepped(self._slot, 1, sum(payoffs / self.scenario.game.max_payoffs))
        self._last = slot
        self._distress = distress
        self._slot += 1

        seen = self._observer.common_after(distress)
        observations = {}
        rewards = {}
        infos: dict[str, dict[str, Any]] = {}
        for agent, payoff in zip(agents, payoffs, strict=False):
            if seen is not None:
                observations[agent] = seen.copy()
            rewards[agent] = payoff
            infos[agent] = {}
        if seen is None:
            observations = self._own_observations(distress, actions)
        if self._diagnostics:
            infos = {agent: _diagnose(slot) for agent in agents}
        if self._renderer:
            self._renderer.record(slot, distress)

        truncations = self._all_false.copy()
        if self.max_cycles is not None and self._slot >= self.max_cycles:
            for agent in agents:
                truncations[agent] = True
                # SuperSuit drops the flag but keeps the info, which stable-baselines3 reads.
                infos[agent]["TimeLimit.truncated"] = True
            self.agents = []
        return observations, rewards, self._all_false.copy(), truncations, infos

    def _own_observations(self, distress: bool, actions: dict[str, int]) -> dict[str, Array]:
        chosen = [index(actions[agent]) for agent in self.agents]
        levels = np.minimum(chosen, np.array(self._channel.num_levels) - 1)
        (rows,) = self._observer.after(np.array([distress]), levels[:, None], self.np_random)
        return dict(zip(self.agents, rows, strict=True))

    def _outcome(self, actions: dict[str, int]) -> tuple[Slot, Stakes]:
        """The slot that these actions give. Only a suspect action costs the full check."""
        agents = self.agents
        if self._tops:
            self._check(actions)
            tops = zip(agents, self._tops, strict=True)
            actions = {agent: min(index(actions[agent]), top) for agent, top in tops}

        try:
            if len(actions) != len(agents):
                self._check(actions)
            profile = tuple([index(actions[agent]) for agent in agents])
            return self._channel.slot(profile)
        except (LookupError, TypeError, SpecShareError):
            self._check(actions)
            raise

    def _check(self, actions: object) -> None:
        """Name what is wrong with the actions. The step itself only notices that something is."""
        if not isinstance(actions, Mapping):
            raise SpecShareError("step() takes a dict of actions, such as {'su_0': 0, 'su_1': 4}.")
        for agent in actions:
            if agent not in self._counts:
                known = ", ".join(self._counts)
                raise SpecShareError(f"There is no agent {agent!r}. The agents are {known}.")
        for agent, count in self._counts.items():
            if agent not in actions:
                raise SpecShareError(
                    f"The action of {agent} is missing. Every agent acts in every slot; "
                    "0 is silence."
                )
            episode.check_action(actions[agent], count, agent)

    def state(self) -> Array:
        if self._slot is None:
            raise episode.not_running(None)

        last = self._last
        top_powers = self._channel.powers[:, -1, 0]
        limits = self._channel.servers.it_limits[:, 0]
        parts: list[Any] = [
            last.power / top_powers,
            limits / (limits + last.load),
            [last.distress_probability, self._distress],
        ]
        if self._rayleigh:
            drawn = np.append(self._channel.gains, self._channel.server_gains)
            means = np.append(self.scenario.gains, self.scenario.server_gains)
            total = drawn + means
            parts.append(drawn / np.where(total > 0, total, 1))
        return np.concatenate(parts).astype(np.float32)

    def render(self, mode: str | None = None) -> Any:
        """A frame in `render_mode`. RLlib passes `mode`, which is ignored."""
        return self._renderer.render() if self._renderer else None

    def close(self) -> None:
        if self._renderer:
            self._renderer.close()


def _diagnose(slot: Slot) -> dict[str, Any]:
    return {
        "power": np.array(slot.power),
        "load": np.array(slot.load) if isinstance(slot.load, list) else slot.load,
        "distress_probability": slot.distress_probability,
    }
