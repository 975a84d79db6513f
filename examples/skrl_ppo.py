"""Train a deviator with skrl's PPO, on the batched environment."""

import gymnasium
import torch
from skrl.agents.torch.ppo import PPO
from skrl.envs.wrappers.torch import wrap_env
from skrl.memories.torch import RandomMemory
from skrl.models.torch import CategoricalMixin, DeterministicMixin, Model
from skrl.trainers.torch import SequentialTrainer
from skrl.utils import set_seed
from torch import nn

import specshare

TASK = {"scenario": "overshoot", "user": 1, "observation": "schedule"}
torch.set_num_threads(1)
set_seed(0)
batch = gymnasium.make_vec("specshare_env:SpecShare/Deviator-v0", 128, max_cycles=64, **TASK)
env = wrap_env(batch)
spaces = {"observation_space": env.observation_space, "action_space": env.action_space}


def network(kind, outputs):
    class Network(kind, Model):
        def __init__(self):
            Model.__init__(self, **spaces, device="cpu")
            kind.__init__(self)
            hidden = nn.Linear(5, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh()
            self.layers = nn.Sequential(*hidden, nn.Linear(64, outputs))

        def compute(self, inputs, role):
            return self.layers(inputs["observations"]), {}

    return Network()


policy = network(CategoricalMixin, int(env.action_space.n))
agent = PPO(
    models={"policy": policy, "value": network(DeterministicMixin, 1)},
    memory=RandomMemory(memory_size=32, num_envs=env.num_envs, device="cpu"),
    device="cpu",
    cfg={
        "time_limit_bootstrap": True,  # Episodes are truncated, and never terminate.
        "discount_factor": 0.9,
        "rollouts": 32,
        "learning_epochs": 4,
        "mini_batches": 4,
        "learning_rate": 3e-3,
        "entropy_loss_scale": 0.01,
        "rewards_shaper": lambda rewards, *_: rewards / batch.scenario.game.max_payoffs[1],
        "experiment": {"write_interval": 0, "checkpoint_interval": 0},
    },
    **spaces,
)
settings = {"timesteps": 2400, "headless": True, "disable_progressbar": True}
SequentialTrainer(env=env, agents=agent, cfg=settings).train()

result = specshare.evaluate(
    lambda x: policy.layers(torch.tensor(x)).argmax(1).numpy(), **TASK, episodes=2048
)
print(f"gain {result.gain:.4f}: {result.fraction_recovered:.0%} of the optimum")
assert result.fraction_recovered >= 0.9
