"""Benchmark your own recurrent policy on the bits track. An argument lowers the slots it uses."""

import sys

import torch

from specshare_training import benchmark


def gru(task, copies=128, length=32):
    torch.manual_seed(task.seed)
    envs = task.make_env(copies, max_cycles=length)  # These count the slots against the budget.
    cell, head = torch.nn.GRUCell(1, 32), torch.nn.Linear(32, envs.single_action_space.n)
    optimiser = torch.optim.Adam([*cell.parameters(), *head.parameters()], 0.02)
    memory, (bits, _) = None, envs.reset(seed=task.seed)

    def choose(bits):
        nonlocal memory
        memory = cell(torch.as_tensor(bits), memory)
        return torch.distributions.Categorical(logits=head(memory))

    for _ in range(int(sys.argv[1] if sys.argv[1:] else task.budget) // (copies * length)):
        loss = logs = 0
        for slot in range(length):  # Policy gradient: a reward credits every choice before it.
            levels = (choice := choose(bits)).sample()
            bits, rewards, *_ = envs.step(levels.numpy())
            logs = logs + choice.log_prob(levels)
            surprise = torch.tensor(rewards - rewards.mean()).float()
            loss -= task.scenario.discount**slot * logs @ surprise
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        memory, (bits, _) = None, envs.reset()
    return torch.no_grad()(lambda bits: choose(bits).mode.numpy())


for row in benchmark(gru, suite="v2", track="bits", seeds=1).summary:
    if row["entry"] == "gru":
        print(f"{row['task']:24} {row['iqm']:6.2f}")
