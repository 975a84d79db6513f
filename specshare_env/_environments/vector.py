"""Natively batched environments: the lockstep clock, and the full multi-agent game."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium.spaces import MultiDiscrete, Space
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from specshare_env._arguments.resolving import NOT_PASSED, resolve_game
from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import SpecShareError, check_choice, check_whole
from specshare_env._environments import episode
from specshare_env._environments.observations import UsersObserver
from specshare_env._environments.render import RENDER_METADATA
from specshare_env._environments.time_limits import Specified
from specshare_env._game.channel import Slot, check_levels, draw_channel
from specshare_env._game.faded_channel import make_channel
from specshare_env._game.slots import Stakes
from specshare_env._loading.sources import ScenarioLike
from specshare_env._tasks.specs import GameSpec

_WHITE = 255


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    modes = {"next-step": AutoresetMode.NEXT_STEP, "same-step": AutoresetMode.SAME_STEP}
    for known in modes.values():
        if mode in (known, known.value):
            return known
    check_choice("autoreset_mode", mode, modes)
    return modes[str(mode)]


class LockstepEnv(episode.Episodic, Specified, VectorEnv[Array, Array, Array], ABC):
    """Copies of one game on one clock: nothing terminates, so all are truncated together.

    `render()` gives a frame for each copy, of which those after the first 16 are blank. "human"
    shows the first alone.
    """

    metadata = {**RENDER_METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        spec: GameSpec,
        num_envs: int,
        autoreset_mode: AutoresetMode | str,
        render_mode: str | None,
    ) -> None:
        self.num_envs = check_whole("num_envs", num_envs)
        self._set_up(spec, render_mode, self.num_envs)
        self.autoreset_mode = _autoreset_mode(autoreset_mode)  # TorchRL reads it here.
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}

    def _set_spaces(self, observations: Space[Any], actions: Space[Any]) -> None:
        self.single_observation_space = observations
        self.single_action_space = actions
        self.observation_space = batch_space(observations, self.num_envs)
        self.action_space = batch_space(actions, self.num_envs)

    @abstractmethod
    def _begin(self) -> Array:
        """Start an episode in every copy, and return the observations."""

    @abstractmethod
    def _play(self, actions: Array) -> tuple[Array, Array]:
        """Play one slot in every copy, and return the observations and rewards."""

    def _last_infos(self, slots: int) -> dict[str, Array]:
        """What each copy is told at the end of an episode."""
        return {}

    def _play_slots(self, stakes: Stakes) -> tuple[Array, Array]:
        return self._slot_player.play(stakes, self.np_random.random(self.num_envs))

    def _transmit(self, levels: Any, users: int | slice) -> tuple[Array, Array]:
        """The payoffs of `users`, and the distress bits."""
        payoffs, distress = self._play_slots(self._channel.stakes(levels, users))
        if self._renderer:
            outcome = self._channel.outcome(np.asarray(levels))
            for copy in range(self._renderer.copies):
                slot = Slot.of(outcome, copy)
                self._renderer.record(slot, bool(distress[copy]), copy)
        return payoffs, distress

    def _restart(self) -> Array:
        self._restart_clock()
        return self._begin()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        if options and not np.all(options.get("reset_mask", True)):
            raise SpecShareError(
                "The copies share one clock, so they reset together. Drop reset_mask, or use "
                'make_vec(..., vectorization_mode="sync").'
            )
        # Gymnasium's own vector forms take one seed a copy. Ours mixes them into one.
        if isinstance(seed, list | tuple):
            entropy = [check_whole("seed", item, 0) for item in seed]
            seed = int(np.random.SeedSequence(entropy).generate_state(1)[0])
        self._reseed(seed)
        return self._restart(), {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        if self._slot is None:
            raise episode.not_running(None)
        actions = np.asarray(actions)
        if actions.shape != self.action_space.shape:
            raise SpecShareError(
                f"step() takes actions of shape {self.action_space.shape}, not {actions.shape}."
            )

        terminated = np.zeros(self.num_envs, bool)
        truncated = np.zeros(self.num_envs, bool)
        if self._ended:  # Under "next-step" autoreset, this step is the reset.
            return self._restart(), np.zeros(actions.shape), terminated, truncated, {}

        observations, rewards = self._play(actions)
        self._slot += 1

        infos: dict[str, Any] = {}
        if self.max_cycles is not None and self._slot >= self.max_cycles:
            self._ended = True
            truncated[:] = True
            infos = self._last_infos(self._slot)
            # In Gymnasium's infos, `_key` says which copies have `key`.
            infos |= {f"_{key}": truncated.copy() for key in infos}
            if self.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP:
                infos = infos | {
                    "final_obs": observations,
                    "final_info": infos,
                    "_final_obs": truncated.copy(),
                    "_final_info": truncated.copy(),
                }
                observations = self._restart()
        return observations, rewards, terminated, truncated, infos

    def render(self) -> Any:
        if not self._renderer:
            return None
        frames = [self._renderer.render(copy) for copy in range(self._renderer.copies)]
        if frames[0] is None:
            return None
        blank = "" if self.render_mode == "ansi" else np.full_like(frames[0], _WHITE)
        blanks = [blank] * (self.num_envs - len(frames))
        return (*frames, *blanks)

    def close_extras(self, **kwargs: Any) -> None:
        if self._renderer:
            self._renderer.close()


# skrl recognises a batch only by its direct bases.
class SharingVectorEnv(LockstepEnv, VectorEnv[Array, Array, Array]):
    """A batch of copies of the multi-agent game, which takes and returns arrays.

    Actions and rewards have the shape (num_envs, users), observations (num_envs, users, size), and
    the termination and truncation flags (num_envs,). The keywords are those of `parallel_env`.
    With `rayleigh`, every copy draws its own channel in every episode. `autoreset_mode` follows
    Gymnasium: it is "next-step", or "same-step" with `final_obs` in the infos.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "default",
        num_envs: int = 1,
        max_cycles: int | None = NOT_PASSED,
        *,
        observation: str = NOT_PASSED,
        window: int = NOT_PASSED,
        clock: int | None = NOT_PASSED,
        last_action: bool = NOT_PASSED,
        equal_spaces: bool = NOT_PASSED,
        rayleigh: bool = NOT_PASSED,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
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
        super().__init__(spec, num_envs, autoreset_mode, render_mode)
        self._rayleigh = spec.rayleigh

        levels = self._channel.num_levels
        self._observer = UsersObserver(spec)
        self._counts = episode.action_counts(levels, spec.equal_spaces)
        self._tops = np.array(levels)[:, None] - 1 if spec.equal_spaces else None
        observations = batch_space(self._observer.space, len(levels))
        self._set_spaces(observations, MultiDiscrete(self._counts))

    def _begin(self) -> Array:
        if self._rayleigh:
            draws = draw_channel(self.scenario, self.np_random, self.num_envs)
            self._channel = make_channel(self.scenario, self._channel.servers, draws)
        return self._observer.reset(self.num_envs)

    def _play(self, actions: Array) -> tuple[Array, Array]:
        by_user = np.ascontiguousarray(actions.T)
        levels = check_levels(by_user, self._counts, "The action")
        if self._tops is not None:
            levels = np.minimum(levels, self._tops)

        payoffs, distress = self._transmit(levels, users=slice(None))
        if self._hook:
            total_share = payoffs.mean(axis=1) @ (1 / self.scenario.game.max_payoffs)
            self._hook.stepped(self._slot or 0, self.num_envs, total_share)
        return self._observer.after(distress, levels, self.np_random), payoffs.T
