"""Train a deviator with TorchRL's PPO loss, on the batched environment."""

import gymnasium
import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import specshare

TASK = {"scenario": "overshoot", "user": 1, "observation": "schedule"}
torch.set_num_threads(1)
torch.manual_seed(0)
batch = gymnasium.make_vec(
    "specshare_env:SpecShare/Deviator-v0", 64, max_cycles=64, autoreset_mode="same-step", **TASK
)
env = GymWrapper(batch, categorical_action_encoding=True)
env.set_seed(0)

network = MLP(5, int(batch.single_action_space.n), num_cells=[64, 64])
actor = ProbabilisticActor(
    TensorDictModule(network, ["observation"], ["logits"]),
    in_keys=["logits"],
    distribution_class=torch.distributions.Categorical,
    default_interaction_type="random",
    return_log_prob=True,
)
critic = ValueOperator(MLP(5, 1, num_cells=[64, 64]))
advantage = GAE(gamma=0.9, lmbda=0.95, value_network=critic)
loss = ClipPPOLoss(actor, critic, normalize_advantage=True)
optimiser = torch.optim.Adam(loss.parameters(), 3e-3)
schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0, 60)

for _ in range(60):
    with torch.no_grad():
        steps = env.rollout(64, actor)
        steps["next", "reward"] /= batch.scenario.game.max_payoffs[1]
        steps = advantage(steps).reshape(-1)
    for rows in torch.cat([torch.randperm(len(steps)) for _ in range(4)]).split(1024):
        parts = loss(steps[rows])
        optimiser.zero_grad()
        (parts["loss_objective"] + parts["loss_critic"] + parts["loss_entropy"]).backward()
        optimiser.step()
    schedule.step()

result = specshare.evaluate(
    lambda seen: network(torch.tensor(seen)).argmax(1).numpy(), **TASK, episodes=2048
)
print(f"gain {result.gain:.4f}: {result.fraction_recovered:.0%} of the optimum")
assert result.fraction_recovered >= 0.9
