"""Training both recurrent learners, with the environment inside the compiled loop. Needs JAX.

A round plays a few episodes, and then learns from them and from some earlier ones (replay). The
network runs through those from their start, with an update after every 32 slots (truncated
backpropagation through time). Values are fitted to Watkins's Q(lambda) returns.
"""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from specshare_baselines.internal import jax_deviator
from specshare_env.internal import Array
from specshare_training._basics.config import TrainingConfig
from specshare_training._learners.recurrent import network
from specshare_training._learners.recurrent.network import CHUNK, RecurrentPlayer, Weights

_FREE = -1
_LEAST_EXPLORATION, _LONGEST_HOLD, _SILENT_HOLDS = 0.03, 64, 0.8
# A model's memory should be shaped by what it predicts. With the value's error at full weight, it
# never learns to count, and the learner stalls at the best constant level.
_VALUE_WEIGHT = 0.02


def _explorations(rng: np.random.Generator, shape: Any, levels: int, part: float) -> Array:
    """The level that is forced in each (slot, episode), in about this `part` of them.

    A forced level is held for a stretch whose length has a heavy tail (temporally extended
    epsilon-greedy). Most long ones are silent, since some opponents make room only after silence.
    """
    forced = np.full(shape[0] * shape[1], _FREE, dtype=np.int32)
    count = len(forced) // 2 + 1
    lengths = np.minimum(1 / (1 - rng.random(count)), _LONGEST_HOLD).astype(int)
    pauses = rng.geometric(part / (part + (1 - part) * lengths.mean()), count) - 1
    ends = np.cumsum(lengths + pauses)
    is_silent = (lengths > 2) & (rng.random(count) < _SILENT_HOLDS)
    held = np.where(is_silent, 0, rng.integers(levels, size=count))
    for end, length, level in zip(ends[ends <= len(forced)], lengths, held, strict=False):
        forced[end - length : end] = level
    return forced.reshape(shape[::-1]).T


def _taken(table: Any, levels: Any) -> Any:
    return (table * jax.nn.one_hot(levels, table.shape[-1], dtype=table.dtype)).sum(axis=-1)


def _lambda_returns(one_step: Any, next_values: Any, traces: Any) -> Any:
    """Each slot's one-step target, plus `traces` times the error of the next slot's value."""

    def back(later: Any, now: Any) -> Any:
        target = now[0] + now[2] * (later - now[1])
        return target, target

    return jax.lax.scan(back, next_values[-1], (one_step, next_values, traces), reverse=True)[1]


class Training:
    def __init__(self, config: TrainingConfig, is_model: bool) -> None:
        self._config, self._chosen = config, config.settings.hyperparameters
        self._env = jax_deviator(config.scenario, user=config.user, opponents=config.opponents)
        self._unit = float(config.scenario.game.max_payoffs[self._env.user])
        self._gamma = self._chosen["gamma"]
        self._planning = self._gamma if is_model else None
        self._optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam(b2=0.99))

    def _play(self, weights: Weights, forced: Any, noise: Any) -> Any:
        """Whole episodes, as (slot, 3, episode): the level, the share and the bit."""

        def slot(carried: Any, drawn: Any) -> Any:
            (states, memory), (forced, noise) = carried, drawn
            recalled = memory @ weights.recurrent
            q = network.action_values(jnp, weights, memory, recalled, self._planning)
            levels = jnp.where(forced == _FREE, q.argmax(axis=1), forced)
            states, rewards = jax.vmap(self._env.step)(states, levels, noise)
            bits = jax.vmap(self._env.observe)(states)[:, 0].astype(int)
            inputs = weights.inputs[network.input_number(levels, bits)]
            played = jnp.stack([levels, rewards / self._unit, bits]).astype(jnp.float32)
            return (states, network.remember(jnp, memory, recalled, inputs)), played

        start = self._env.reset(), weights.start
        starts = jax.tree.map(lambda x: jnp.broadcast_to(x, (forced.shape[1], *x.shape)), start)
        return jax.lax.scan(slot, starts, (forced, noise))[1]

    def _loss(self, weights: Weights, memory: Any, chunk: Any, times: Any, usual: Any) -> Any:
        """Targets take off the `usual` share. That keeps values small, and changes no choice."""
        levels, shares, bits = chunk[:, 0].astype(int), chunk[:, 1], chunk[:, 2]

        def slot(memory: Any, inputs: Any) -> Any:
            recalled = memory @ weights.recurrent
            return network.remember(jnp, memory, recalled, inputs), (memory, recalled)

        inputs = jax.nn.one_hot(network.input_number(levels, bits.astype(int)), 4, dtype=bits.dtype)
        memory = jnp.where(times[0] == 0, weights.start, memory)
        last, (memories, recalled) = jax.lax.scan(slot, memory, inputs @ weights.inputs)
        q = network.action_values(jnp, weights, memories, recalled, self._planning)
        best, later = q.max(axis=-1), jnp.vstack([memories[1:], last[None]])
        is_greedy = _taken(q, levels) == best
        if self._planning is None:
            values = network.action_values(jnp, weights, later, None, None).max(axis=-1)
            estimates, one_step = _taken(q, levels), shares + self._gamma * values
            is_greedy, weight, loss = jnp.roll(is_greedy, -1, axis=0), 1.0, 0.0
        else:
            rewards, logits, estimates = network.predictions(weights, memories)
            values, one_step, weight = network.predictions(weights, later)[2], best, _VALUE_WEIGHT
            loss = (_taken(rewards, levels) - shares) ** 2
            loss += optax.sigmoid_binary_cross_entropy(_taken(logits, levels), bits)
        traces = jnp.float32(self._gamma * self._chosen["trace_decay"]) * is_greedy
        targets = _lambda_returns(*jax.lax.stop_gradient((one_step - usual, values, traces)))
        loss += weight * (estimates - targets) ** 2
        return jnp.mean(loss * self._config.scenario.discount ** (times[:, None] / 2)), last

    def _learn(self, weights: Weights, moments: Any, episodes: Any, rate: Any, usual: Any) -> Any:
        def update(carried: Any, part: Any) -> Any:
            weights, moments, memory = carried
            gradient, memory = jax.grad(self._loss, has_aux=True)(weights, memory, *part, usual)
            steps, moments = self._optimiser.update(gradient, moments)
            return (jax.tree.map(lambda w, s: w - rate * s, weights, steps), moments, memory), None

        times = jnp.arange(len(episodes)).reshape(-1, min(CHUNK, len(episodes)))
        chunks = episodes.reshape(*times.shape, *episodes.shape[1:])
        memory = jnp.zeros((episodes.shape[2], len(weights.start)), jnp.float32)
        return jax.lax.scan(update, (weights, moments, memory), (chunks, times))[0][:2]

    def rounds(self) -> Iterator[int]:
        """After each round, the slots played so far."""
        settings, chosen, levels = self._config.settings, self._chosen, self._env.num_levels
        rng, copies = np.random.default_rng(self._config.seed), settings.num_envs
        shape = settings.episode_slots, copies
        outputs = levels if self._planning is None else 2 * levels + 1
        weights = Weights.random(rng, chosen["units"], outputs)
        moments = self._optimiser.init(weights)
        play, learn = jax.jit(self._play), jax.jit(self._learn)
        count, usual = settings.steps // (shape[0] * copies), 0.0
        kept = np.zeros((shape[0], 3, count * copies), dtype=np.float32)
        for done in range(count):
            part, end = done / count, (done + 1) * copies
            exploring = max(chosen["exploration"] * (1 - 2 * part), _LEAST_EXPLORATION)
            noise = rng.random((*shape, self._env.noise_size), dtype=np.float32)
            new = np.asarray(play(weights, _explorations(rng, shape, levels, exploring), noise))
            kept[..., end - copies : end] = new
            usual += (float(new[:, 1].mean()) - usual) * max(0.05, 1 / (done + 1))
            replayed = (kept[..., rng.integers(end, size=copies)] for _ in range(chosen["replay"]))
            for episodes in (new, *replayed):
                rate = chosen["learning_rate"] * (1 - part)
                weights, moments = learn(weights, moments, episodes, rate, usual)
            self._weights = weights
            yield end * shape[0]

    def player(self) -> RecurrentPlayer:
        return RecurrentPlayer(jax.device_get(self._weights), self._planning)
