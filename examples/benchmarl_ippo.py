"""Train BenchMARL's independent PPO with action spaces of different sizes, and score the result."""

import tempfile

import numpy as np
import torch
from benchmarl.algorithms import IppoConfig
from benchmarl.environments.pettingzoo.common import PettingZooClass
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models.mlp import MlpConfig
from tensordict import TensorDict
from torchrl.envs import PettingZooWrapper
from torchrl.envs.utils import ExplorationType, set_exploration_type

import specshare
from specshare_env import sharing_v0

SCENARIO = specshare.load_scenario("default").replace(power_levels=[[4, 9], [2, 4, 6, 9]])


class Sharing(PettingZooClass):
    def get_env_fun(self, num_envs, continuous_actions, seed, device):
        return lambda: PettingZooWrapper(sharing_v0.parallel_env(**self.config), seed=seed)

    def supports_discrete_actions(self):
        return True


torch.set_num_threads(1)
task = Sharing("sharing", {"scenario": SCENARIO.to_dict(), "max_cycles": 50, "equal_spaces": True})
config, networks = ExperimentConfig.get_from_yaml(), MlpConfig.get_from_yaml()
networks.num_cells = [32]
with tempfile.TemporaryDirectory() as folder:
    vars(config).update(gamma=0.9, lr=3e-3, max_n_frames=10_000, share_policy_params=False)
    vars(config).update(on_policy_collected_frames_per_batch=1000, on_policy_n_envs_per_worker=2)
    vars(config).update(on_policy_n_minibatch_iters=8, on_policy_minibatch_size=250)
    vars(config).update(evaluation=False, loggers=[], create_json=False, save_folder=folder)
    experiment = Experiment(task, IppoConfig.get_from_yaml(), networks, 0, config)
    experiment.run()


def act(user, histories):
    """Return the most likely actions. A padded action selects the user's highest power level."""
    seen = torch.tensor(histories.clip(0))[:, None].expand(-1, 2, -1)
    batch = TensorDict({"su": TensorDict({"observation": seen}, seen.shape[:2])}, len(seen))
    with torch.no_grad(), set_exploration_type(ExplorationType.MODE):
        actions = experiment.policy(batch)["su", "action"][:, user].numpy()
    return np.minimum(actions, SCENARIO.game.num_levels[user] - 1)


result = specshare.score(SCENARIO, specshare.window_policy(SCENARIO, 1, act))
print(f"{result.behaviour}; shares {np.round(result.shares, 3)}, NashConv {result.nash_conv:.3f}")
assert result.nash_conv < 0.05
