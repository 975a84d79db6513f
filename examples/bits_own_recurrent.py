"""Enter a recurrent agent that trains in worker processes and saves checkpoints.

specshare benchmark examples/bits_own_recurrent.py:gru --track bits --seeds 1
"""

from functools import partial
from pathlib import Path

import gymnasium
import torch

import specshare


class Agent(torch.nn.Module):
    """A recurrent policy. `act` is called once per slot, and `reset` before each episode."""

    def __init__(self, levels):
        super().__init__()
        self.cell, self.head = torch.nn.GRUCell(1, 32), torch.nn.Linear(32, levels)
        self.reset()

    def reset(self):
        self.memory = None

    def choices(self, bits):
        self.memory = self.cell(torch.as_tensor(bits), self.memory)
        return torch.distributions.Categorical(logits=self.head(self.memory))

    @torch.no_grad()
    def act(self, bits):
        return self.choices(bits).mode.numpy()


def make_worker(task, copies):
    """A batch that looks like one environment, so that a worker process can hold it."""
    env, batch = gymnasium.Env(), task.make_env(copies, max_cycles=None)  # Its slots are counted.
    env.observation_space, env.action_space = batch.observation_space, batch.action_space

    def step(levels):
        bits, rewards, *_ = batch.step(levels)
        return bits, 0.0, False, False, {"rewards": rewards}

    env.reset, env.step = batch.reset, step
    return env


def gru(task, slots=None, workers=2, copies=64, length=16):
    torch.manual_seed(task.seed)
    make = partial(make_worker, task, copies)
    envs = gymnasium.vector.AsyncVectorEnv([make] * workers, context="spawn")
    agent = Agent(task.scenario.game.num_levels[task.user])
    optimiser = torch.optim.Adam(agent.parameters(), 0.01)
    checkpoint = Path("checkpoints", f"{task.scenario.name}-seed{task.seed}.pt")
    checkpoint.parent.mkdir(exist_ok=True)
    updates = (slots or task.budget) // (workers * copies * length)
    for update in range(updates):
        bonus = 0.3 * (1 - update / updates)  # For exploring.
        agent.reset()
        bits, _ = envs.reset(seed=None if update else workers * task.seed)
        loss = logs = 0
        for slot in range(length):  # Policy gradient: a reward credits every choice before it.
            choices = agent.choices(bits.reshape(-1, 1))
            levels = choices.sample()
            bits, *_, infos = envs.step(levels.numpy().reshape(workers, copies))
            logs = logs + choices.log_prob(levels)
            rewards = torch.tensor(infos["rewards"]).float().ravel()
            worth = logs @ (rewards - rewards.mean()) + bonus * choices.entropy().sum()
            loss -= task.scenario.discount**slot * worth
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        torch.save(agent.state_dict(), checkpoint)
    envs.close()
    agent.load_state_dict(torch.load(checkpoint))
    return agent.act


if __name__ == "__main__":
    print(specshare.benchmark(gru, track="bits", seeds=1))
