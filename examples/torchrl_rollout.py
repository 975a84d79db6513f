"""Roll out TorchRL's multi-agent network in the PettingZoo environment."""

import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import PettingZooWrapper, check_env_specs
from torchrl.modules import MultiAgentMLP, ProbabilisticActor

from specshare_env import sharing_v0

torch.manual_seed(0)
env = PettingZooWrapper(sharing_v0.parallel_env("three-users", max_cycles=50), seed=0)
check_env_specs(env)

# TorchRL groups su_0, su_1 and su_2 under "su".
network = MultiAgentMLP(1, 5, n_agents=3, centralized=False, share_params=False, depth=1)
actor = ProbabilisticActor(
    TensorDictModule(network, [("su", "observation")], [("su", "logits")]),
    in_keys={"logits": ("su", "logits")},
    out_keys=[("su", "action")],
    distribution_class=torch.distributions.Categorical,
    default_interaction_type="random",
)
episode = env.rollout(200, actor)
rewards = episode["next", "su", "reward"]
print(f"{len(episode)} slots, mean throughput {rewards.mean():.3f} bit/s/Hz")
assert rewards.shape == (50, 3, 1)
assert episode["next", "truncated"][-1].all()
assert not episode["next", "terminated"].any()
