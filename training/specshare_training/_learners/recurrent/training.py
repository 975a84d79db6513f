"""The loop that trains both recurrent learners. Needs JAX.

A round plays a few episodes, with the environment inside the compiled code. It then
learns from them, and from some earlier ones (experience replay). The network runs
through those from their start, with an update after every chunk of 32 slots (truncated
backpropagation through time). A learner supplies only its head and its loss.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from specshare_baselines._jax.deviator import Deviator
from specshare_env._basics.arrays import Array
from specshare_training._basics.config import TrainingConfig
from specshare_training._learners.recurrent import network
from specshare_training._learners.recurrent.chunks import Memories, Transition, unroll
from specshare_training._learners.recurrent.exploration import FREE, forced_levels
from specshare_training._learners.recurrent.heads import Head
from specshare_training._learners.recurrent.network import CHUNK, Weights
from specshare_training._learners.recurrent.player import RecurrentPlayer

_LEAST_EXPLORATION = 0.03
_LEAST_AVERAGING_RATE = 0.05  # So the mean share follows about the last 20 rounds.


class _Draws(NamedTuple):
    """A round's randomness. Each field begins with the axes (slots, episodes).

    Attributes:
        forced: the level to explore with, or `FREE`.
        noise: the environment's uniform numbers.
        fades: its links' fades, if it has any.
    """

    forced: jax.Array
    noise: jax.Array
    fades: jax.Array | None


class _Playing(NamedTuple):
    """What passes from slot to slot, with the episodes on the first axis."""

    states: Any  # The environment's own, one for each episode.
    memory: jax.Array


class _Learning(NamedTuple):
    """What passes from chunk to chunk."""

    weights: Weights[jax.Array]
    moments: optax.OptState  # Adam's running averages.
    memory: jax.Array  # (episodes, units)


class _Replay:
    """Every episode that was played so far."""

    def __init__(self, slots: int, capacity: int) -> None:
        self._size = 0
        self._kept = Transition(
            level=np.zeros((slots, capacity), np.int32),
            share=np.zeros((slots, capacity), np.float32),
            bit=np.zeros((slots, capacity), np.int32),
        )

    def add(self, episodes: Transition[Array]) -> None:
        start = self._size
        self._size += episodes.level.shape[1]
        for kept, new in zip(self._kept, episodes, strict=True):
            kept[:, start : self._size] = new

    def sample(self, rng: np.random.Generator, count: int) -> Transition[Array]:
        chosen = rng.integers(self._size, size=count)
        return Transition(*(kept[:, chosen] for kept in self._kept))


class Training(ABC):
    def __init__(self, config: TrainingConfig) -> None:
        self._config = config
        self._hyperparameters = config.settings.hyperparameters
        self.gamma: float = self._hyperparameters["gamma"]
        self.gamma_lambda: float = self.gamma * self._hyperparameters["trace_decay"]

        self._env = Deviator(config.matchup)
        self._max_payoff = float(config.scenario.game.max_payoffs[self._env.user])
        self._optimiser = optax.chain(
            optax.clip_by_global_norm(1.0),
            optax.scale_by_adam(b2=0.99),
        )

    @property
    @abstractmethod
    def head(self) -> Head:
        """What the network's outputs mean."""

    @abstractmethod
    def loss(
        self,
        weights: Weights[jax.Array],
        memories: Memories,
        chunk: Transition[jax.Array],
        mean_share: jax.Array,
    ) -> jax.Array:
        """The loss in each slot of a chunk, as (slots, episodes).

        Targets take off `mean_share`, the mean reward of the last rounds. That keeps
        values small, and changes no choice.
        """

    def rounds(self) -> Iterator[int]:
        """Train, and after each round yield the slots played so far."""
        settings = self._config.settings
        slots = settings.episode_slots
        copies = settings.num_envs
        num_rounds = settings.steps // (slots * copies)

        rng = np.random.default_rng(self._config.seed)
        outputs = self.head.num_outputs(self._env.num_levels)
        weights = network.random_weights(rng, self._hyperparameters["units"], outputs)
        moments = self._optimiser.init(weights)
        replay = _Replay(slots, capacity=num_rounds * copies)
        mean_share = 0.0
        play = jax.jit(self._play)
        learn = jax.jit(self._learn)

        for done in range(num_rounds):
            progress = done / num_rounds
            draws = self._draw(rng, progress)
            new = jax.device_get(play(weights, draws))
            replay.add(new)

            averaging_rate = max(_LEAST_AVERAGING_RATE, 1 / (done + 1))
            mean_share += (float(new.share.mean()) - mean_share) * averaging_rate

            rate = self._hyperparameters["learning_rate"] * (1 - progress)
            weights, moments = learn(weights, moments, new, rate, mean_share)
            for _ in range(self._hyperparameters["replay"]):
                old = replay.sample(rng, copies)
                weights, moments = learn(weights, moments, old, rate, mean_share)

            self._weights = weights
            yield (done + 1) * copies * slots

    def player(self) -> RecurrentPlayer:
        """The network as the last round left it."""
        return RecurrentPlayer(jax.device_get(self._weights), self.head)

    def constant(self, level: int) -> RecurrentPlayer:
        return RecurrentPlayer.constant(level, self._env.num_levels)

    def _draw(self, rng: np.random.Generator, progress: float) -> _Draws:
        """A round's randomness, for `_play`. Exploration dies down over the first half."""
        slots = self._config.settings.episode_slots
        copies = self._config.settings.num_envs
        falling = self._hyperparameters["exploration"] * (1 - 2 * progress)
        exploration = max(falling, _LEAST_EXPLORATION)

        noise, fades = self._env.draw_noise(rng, (slots, copies))
        forced = forced_levels(rng, slots, copies, self._env.num_levels, exploration)
        return _Draws(*jax.device_put((forced, noise, fades)))

    def _play(self, weights: Weights[jax.Array], draws: _Draws) -> Transition[jax.Array]:
        """Whole episodes, with each field as (slots, episodes)."""

        def slot(now: _Playing, drawn: _Draws) -> tuple[_Playing, Transition[jax.Array]]:
            forced, noise, fades = drawn
            recalled = now.memory @ weights.recurrent  # Both the head and the GRU need it.
            q = self.head.action_values(jnp, weights, now.memory, recalled)
            levels = jnp.where(forced == FREE, q.argmax(axis=1), forced)

            states, rewards = jax.vmap(self._env.step)(now.states, levels, noise, fades)
            bits = jax.vmap(self._env.observe)(states)[:, 0]  # The bit is all that it observes.
            played = Transition(
                level=levels.astype(jnp.int32),
                share=(rewards / self._max_payoff).astype(jnp.float32),
                bit=bits.astype(jnp.int32),
            )

            inputs = weights.inputs[network.input_number(played.level, played.bit)]
            memory = network.remember(jnp, now.memory, recalled, inputs)
            return _Playing(states, memory), played

        def for_each_episode(array: jax.Array) -> jax.Array:
            return jnp.broadcast_to(array, (draws.forced.shape[1], *array.shape))

        start = _Playing(self._env.reset(), weights.start)
        starts = jax.tree.map(for_each_episode, start)
        _, episodes = jax.lax.scan(slot, starts, draws)
        return episodes

    def _learn(
        self,
        weights: Weights[jax.Array],
        moments: optax.OptState,
        episodes: Transition[jax.Array],
        rate: jax.Array,
        mean_share: jax.Array,
    ) -> tuple[Weights[jax.Array], optax.OptState]:
        """One pass through whole episodes, with a step of Adam after each chunk."""
        gradient_of = jax.grad(self._chunk_loss, has_aux=True)

        def update(
            now: _Learning, part: tuple[Transition[jax.Array], jax.Array]
        ) -> tuple[_Learning, None]:
            chunk, times = part
            gradient, memory = gradient_of(now.weights, now.memory, chunk, times, mean_share)
            steps, moments = self._optimiser.update(gradient, now.moments)
            weights = jax.tree.map(lambda old, step: old - rate * step, now.weights, steps)
            return _Learning(weights, moments, memory), None

        slots, copies = episodes.level.shape
        times = jnp.arange(slots).reshape(-1, min(CHUNK, slots))
        chunks = Transition(*(field.reshape(*times.shape, copies) for field in episodes))
        # A placeholder, for which `_chunk_loss` puts in the learned start.
        memory = jnp.zeros((copies, len(weights.start)), jnp.float32)
        end, _ = jax.lax.scan(update, _Learning(weights, moments, memory), (chunks, times))
        return end.weights, end.moments

    def _chunk_loss(
        self,
        weights: Weights[jax.Array],
        memory: jax.Array,
        chunk: Transition[jax.Array],
        times: jax.Array,
        mean_share: jax.Array,
    ) -> tuple[jax.Array, jax.Array]:
        """The mean loss, and the memory that the next chunk starts from.

        Args:
            memory: (episodes, units), as the chunk before left it.
            times: (slots,), each slot's number in its episode.
        """
        # The start is put in here, inside the gradient, so that it is learned too.
        is_first_chunk = times[0] == 0
        memory = jnp.where(is_first_chunk, weights.start, memory)
        memories = unroll(weights, memory, chunk)
        losses = self.loss(weights, memories, chunk, mean_share)

        # Early slots count for more, as they do in the score, though less steeply.
        importance = self._config.scenario.discount ** (times[:, None] / 2)
        return jnp.mean(losses * importance), memories.last
