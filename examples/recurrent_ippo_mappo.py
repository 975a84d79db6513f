"""Recurrent IPPO and MAPPO on the sharing track, in one file that you can copy and change.

Train on one task and print NashConv during training, or enter the benchmark (needs the jax extra):

    python examples/recurrent_ippo_mappo.py mappo ShareTwoEqual-v0
    specshare benchmark examples/recurrent_ippo_mappo.py:mappo --suite v5 --track sharing

Both algorithms are PPO with the clipped objective, GAE, and backpropagation through whole episodes.
All users share one network: a GRU that reads the user's observations, and an actor and a critic
on the GRU's memory. The actor is conditioned on an agent id. The algorithms differ in two ways:

            Reward                  The critic sees
    IPPO    The user's own          The user's own memory and id
    MAPPO   Shared by all users     All users' memories and recent rewards

The shared reward is the sum of the users' rewards with a fairness weight: see `shared_reward`.
The trained team samples its actions, as it did in training.
"""

import argparse
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

import specshare


class Config(NamedTuple):
    centralised: bool  # MAPPO if true, and IPPO otherwise.
    learning_rate: float  # Adam's initial rate, which falls linearly to 0.
    entropy_coef: float
    num_envs: int = 625
    episode_slots: int = 64  # Each iteration plays one episode in every environment.
    epochs: int = 1
    minibatches: int = 5  # Must divide num_envs, because a minibatch holds whole episodes.
    units: int = 16  # Of the GRU, and of the critic's hidden layer.
    clip_range: float = 0.2
    gae_lambda: float = 0.8
    value_coef: float = 0.5
    fairness: float = 1.0  # See shared_reward.


# benchmarks/tuning_ippo_mappo.py chose these values on practice tasks.
IPPO = Config(centralised=False, learning_rate=0.01, entropy_coef=0.01)
MAPPO = Config(centralised=True, learning_rate=0.01, entropy_coef=0.1)

OPTIMISER = optax.chain(optax.clip_by_global_norm(0.5), optax.scale_by_adam(eps=1e-5))
AVERAGING_RATE = 0.2  # Of the moving average of each user's reward.


# The network
#
# Arrays have the axes (users, features, envs): on a CPU, XLA is faster with the long axis last.
# Users who observe the same bits have the same memory, so the GRU runs once for each distinct
# *view*. On the sharing track there is one view, which broadcasts over the users' axis.


def init_params(rng, size, users, views, levels, config):
    units = config.units

    def layer(inputs, outputs, gain=1.0):
        weights = rng.normal(0, gain / np.sqrt(inputs), (outputs, inputs))
        return {"weights": weights, "bias": np.zeros((outputs, 1))}

    def gate():
        return {"embedding": rng.normal(0, 1, (units, size)), **layer(units, units)}

    params = {
        "reset": gate(),
        "update": gate(),
        "candidate": gate(),
        "id_embedding": rng.normal(0, 1, (users, 1, units)),
        "logits": layer(units, levels, gain=0.01),
        "value": layer(units, 1, gain=0.01),
    }
    if config.centralised:
        params["central_critic"] = layer(views * units + users, units)
    else:
        params["local_critic"] = layer(units, units)
    return jax.tree.map(lambda array: jax.device_put(array.astype(np.float32)), params)


def dense(layer, inputs):
    return layer["weights"] @ inputs + layer["bias"]


def dense_with_id(layer, id_embedding, inputs):
    """A shared layer on `inputs` times each user's id embedding. Scaling the weights is cheaper."""
    return (layer["weights"] * id_embedding) @ inputs + layer["bias"]


def gru(params, memory, observations):
    def gate(name, state):
        return params[name]["embedding"] @ observations + dense(params[name], state)

    reset = jax.nn.sigmoid(gate("reset", memory))
    update = jax.nn.sigmoid(gate("update", memory))
    candidate = jnp.tanh(gate("candidate", reset * memory))
    return memory + update * (candidate - memory)


def empty_memory(params, views, envs):
    return np.zeros((views, len(params["update"]["weights"]), envs), np.float32)


def actor(params, memory):
    """Logits of shape (users, levels, envs)."""
    return dense_with_id(params["logits"], params["id_embedding"], memory)


def critic(params, memory, averages):
    """MAPPO's value of the team, of shape (1, envs), or IPPO's of each user, (users, envs)."""
    if "central_critic" in params:
        state = jnp.concatenate([*memory, averages])
        return dense(params["value"], jnp.tanh(dense(params["central_critic"], state)))
    hidden = jnp.tanh(dense(params["local_critic"], memory))
    return dense_with_id(params["value"], params["id_embedding"], hidden)[:, 0]


@jax.jit
def network(params, memory, inputs):
    """One time slot. Returns the next memory, and the logits and values."""
    observations, averages = inputs
    memory = gru(params, memory, observations)
    return memory, (actor(params, memory), critic(params, memory, averages))


# Collecting episodes


class Batch(NamedTuple):
    """Whole episodes. In MAPPO, all users share one row of advantages and of returns."""

    observations: np.ndarray  # (slots, views, size, envs)
    averages: np.ndarray  # (slots, users, envs), like the rest: each user's recent reward.
    actions: np.ndarray
    log_probs: np.ndarray
    advantages: np.ndarray
    returns: np.ndarray


def shared_reward(rewards, averages, fairness):
    """The sum of the users' rewards, each weighted down by that user's recent average.

    With `fairness=0` this is the plain sum, which is as high when one user keeps the band as when
    all take turns. MAPPO then tends to silence the other users, which the benchmark penalises.
    """
    return ((1 - fairness * averages) * rewards).sum(axis=0, keepdims=True)


def sample(rng, logits):
    """Draw each user's action in each environment. Returns the log-probabilities too."""
    by_level = logits.swapaxes(0, 1)
    weights = np.exp(by_level - by_level.max(axis=0))
    *thresholds, total = accumulate(weights)
    draws = total * rng.random(total.shape, np.float32)
    actions = sum(threshold <= draws for threshold in thresholds)
    chosen = np.take_along_axis(weights, actions[None], axis=0)[0]
    return actions, np.log(chosen / total)


def generalised_advantages(rewards, values, final_value, discount, gae_lambda):
    """GAE. Episodes are truncated and never terminate, so the last slot bootstraps too."""
    advantages = np.zeros_like(values)
    advantage, next_value = 0, final_value
    for slot in reversed(range(len(rewards))):
        error = rewards[slot] + discount * next_value - values[slot]
        advantage = error + discount * gae_lambda * advantage
        advantages[slot], next_value = advantage, values[slot]
    return advantages


def collect(env, params, rng, views, config):
    """Play one episode in every environment. Returns the batch, and the team's reward per slot."""
    scenario = env.scenario
    best_payoffs = scenario.game.max_payoffs[:, None]
    memory = empty_memory(params, views, config.num_envs)
    averages = np.zeros((scenario.num_users, config.num_envs), np.float32)
    observations, _ = env.reset(seed=int(rng.integers(2**32)))
    inputs = observations[:, :views].transpose(1, 2, 0), averages
    steps = []
    for _ in range(config.episode_slots):
        memory, (logits, values) = network(params, memory, inputs)
        actions, log_probs = sample(rng, np.asarray(logits))
        observations, payoffs, *_ = env.step(actions.T)
        own = (payoffs.T / best_payoffs).astype(np.float32)  # 1 for a user that transmits alone.
        rewards = shared_reward(own, averages, config.fairness) if config.centralised else own
        steps.append((*inputs, actions, log_probs, rewards, np.asarray(values)))
        averages = averages + AVERAGING_RATE * (own - averages)
        inputs = observations[:, :views].transpose(1, 2, 0), averages

    _, (_, final_value) = network(params, memory, inputs)
    *played, rewards, values = map(np.stack, zip(*steps, strict=True))
    scaled = (1 - scenario.discount) * rewards  # Values are then in the units of one reward.
    advantages = generalised_advantages(
        scaled, values, np.asarray(final_value), scenario.discount, config.gae_lambda
    )
    return Batch(*played, advantages, advantages + values), float(rewards.sum(axis=1).mean())


# PPO


def clipped_objective(log_probs, old_log_probs, advantages, clip_range):
    ratio = jnp.exp(log_probs - old_log_probs)
    clipped = jnp.clip(ratio, 1 - clip_range, 1 + clip_range)
    return jnp.minimum(ratio * advantages, clipped * advantages).mean()


def loss(params, batch, config):
    # Recomputing a slot in the backward pass is faster than storing its intermediate results.
    step = jax.checkpoint(partial(network, params), prevent_cse=False)
    _, views, _, envs = batch.observations.shape
    memory = empty_memory(params, views, envs)
    _, (logits, values) = jax.lax.scan(step, memory, (batch.observations, batch.averages))

    log_policy = jax.nn.log_softmax(logits, axis=2)  # (slots, users, levels, envs)
    is_chosen = jax.nn.one_hot(batch.actions, logits.shape[2], axis=2)
    log_probs = (is_chosen * log_policy).sum(axis=2)
    advantages = (batch.advantages - batch.advantages.mean()) / (batch.advantages.std() + 1e-8)
    objective = clipped_objective(log_probs, batch.log_probs, advantages, config.clip_range)
    entropy = -(jnp.exp(log_policy) * log_policy).sum(axis=2).mean()
    value_loss = jnp.square(values - batch.returns).mean()
    return config.value_coef * value_loss - objective - config.entropy_coef * entropy


@jax.jit
def descend(params, optimiser_state, batch, learning_rate, config):
    gradients = jax.grad(loss)(params, batch, config)
    steps, optimiser_state = OPTIMISER.update(gradients, optimiser_state)
    params = jax.tree.map(lambda old, step: old - learning_rate * step, params, steps)
    return params, optimiser_state


def train(task, config, slots=None, callback=None):
    """Train for `slots` time slots, by default the task's budget, and return the parameters.

    `callback(slots_so_far, reward, params)` is called after each iteration.
    """
    env = task.make_env(config.num_envs, max_cycles=config.episode_slots)  # It counts the slots.
    users, size = env.single_observation_space.shape
    views = users if task.last_action else 1  # Use `users` whenever the observations can differ.
    rng = np.random.default_rng(task.seed)
    params = init_params(rng, size, users, views, max(task.scenario.game.num_levels), config)
    optimiser_state = jax.jit(OPTIMISER.init)(params)

    batch_slots = config.num_envs * config.episode_slots
    iterations = (task.budget if slots is None else slots) // batch_slots
    for iteration in range(iterations):
        batch, reward = collect(env, params, rng, views, config)
        rate = config.learning_rate * (1 - iteration / iterations)
        for _ in range(config.epochs):
            for envs in np.split(rng.permutation(config.num_envs), config.minibatches):
                minibatch = Batch(*(array.take(envs, axis=-1) for array in batch))
                params, optimiser_state = descend(params, optimiser_state, minibatch, rate, config)
        if callback:
            callback((iteration + 1) * batch_slots, reward, params)
    return params


# The trained team


@jax.jit
def act(params, user, observations, memory):
    """One user's action probabilities and next memory. Here the batch is the first axis."""
    memory = gru(params, memory.T, observations.T)
    return jax.nn.softmax(actor(params, memory)[user].T), memory.T


def make_team(params):
    """One agent for each user. Each runs its own copy of the GRU, and none needs the critic."""
    users = len(params["id_embedding"])
    memory = empty_memory(params, views=1, envs=1).ravel()
    return [specshare.FunctionalAgent(partial(act, params, user), memory) for user in range(users)]


def ippo(task):
    """The benchmark entry for IPPO."""
    return make_team(train(task, IPPO))


def mappo(task):
    """The benchmark entry for MAPPO."""
    return make_team(train(task, MAPPO))


def train_and_audit(task, config, slots, audit_every):
    """Train, and print the efficiency and NashConv after every `audit_every` slots."""
    next_audit = 0

    def log(slots_so_far, reward, params):
        nonlocal next_audit
        if slots_so_far < next_audit:
            return
        next_audit = (slots_so_far // audit_every + 1) * audit_every
        found = specshare.audit(task, make_team(params), seconds=0.5)
        low, high = found.estimated_nash_conv
        print(
            f"{slots_so_far:>10,} slots   reward {reward:.3f}   efficiency {found.efficiency:.3f}"
            f"   NashConv {low:.3f} to {high:.3f}",
            flush=True,
        )

    return make_team(train(task, config, slots, log))


def main(arguments=None):
    configs = {"ippo": IPPO, "mappo": MAPPO}
    parser = argparse.ArgumentParser(description="Train recurrent IPPO or MAPPO on a sharing task.")
    parser.add_argument("algorithm", choices=configs)
    parser.add_argument("task", nargs="?", default="ShareTwoEqual-v0", help="a sharing task's id")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--slots", type=int, help="time slots of training (default: the budget)")
    parser.add_argument("--audit-every", type=int, default=1_000_000, help="slots between audits")
    options = parser.parse_args(arguments)

    task = specshare.Task(options.task, user=None, seed=options.seed, suite="v5")
    team = train_and_audit(task, configs[options.algorithm], options.slots, options.audit_every)
    print(specshare.score(task, team))


if __name__ == "__main__":
    main()
