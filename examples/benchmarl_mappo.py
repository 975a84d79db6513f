"""Train BenchMARL's MAPPO on a sharing task, and score the team that it learned.

The critic reads the environment's global `state()`. Each actor observes only the distress signal
and the clock.
"""

import tempfile
from functools import partial

import torch
from benchmarl.algorithms import MappoConfig
from benchmarl.environments.pettingzoo.common import PettingZooClass
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models.mlp import MlpConfig
from tensordict import TensorDict
from torchrl.envs import PettingZooWrapper
from torchrl.envs.utils import ExplorationType, set_exploration_type

import specshare
from specshare_env import sharing_v0

TASK = "SpecShare/ShareTwoEqual-v0"
USERS = 2


class Sharing(PettingZooClass):
    def get_env_fun(self, num_envs, continuous_actions, seed, device):
        def make():
            env = sharing_v0.parallel_env(**self.config)
            return PettingZooWrapper(env, return_state=True, seed=seed)

        return make

    def supports_discrete_actions(self):
        return True


torch.set_num_threads(1)
task = Sharing("sharing", {"scenario": TASK, "max_cycles": 50})
config, networks = ExperimentConfig.get_from_yaml(), MlpConfig.get_from_yaml()
networks.num_cells = [32]
with tempfile.TemporaryDirectory() as folder:
    vars(config).update(gamma=0.9, lr=3e-3, max_n_frames=10_000, share_policy_params=False)
    vars(config).update(on_policy_collected_frames_per_batch=1000, on_policy_n_envs_per_worker=2)
    vars(config).update(on_policy_n_minibatch_iters=8, on_policy_minibatch_size=250)
    vars(config).update(evaluation=False, loggers=[], create_json=False, save_folder=folder)
    experiment = Experiment(task, MappoConfig.get_from_yaml(), networks, 0, config)
    experiment.run()


def act(user, observations):
    """BenchMARL's policy takes all users at once, and here all have the same observation."""
    seen = torch.tensor(observations)[:, None].expand(-1, USERS, -1)
    batch = TensorDict({"su": TensorDict({"observation": seen}, seen.shape[:2])}, len(seen))
    with torch.no_grad(), set_exploration_type(ExplorationType.MODE):
        return experiment.policy(batch)["su", "action"][:, user].numpy()


result = specshare.score(TASK, [partial(act, user) for user in range(USERS)])
print(f"{result.behaviour}; efficiency {result.efficiency:.3f}, NashConv {result.nash_conv:.3f}")
# Each user maximises its own reward, so they learn to jam, which is an inefficient equilibrium.
assert result.nash_conv < 0.05
