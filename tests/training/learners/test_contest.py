import numpy as np
import pytest

from doors import make_settings
from specshare_env import load_scenario
from specshare_env._arguments.resolving import resolve_matchup
from specshare_training._basics.config import TrainingConfig
from specshare_training._learners.curve import follow
from specshare_training._learners.recurrent.player import RecurrentPlayer
from specshare_training._learners.situations import Readings, Situations, Slots
from specshare_training._learners.tree.player import BitPlayer

TURNS = BitPlayer(np.array([0, 4]), np.array([[1, 1], [0, 0]]), 5)


def finished(player, opponents):
    class Given:
        def __init__(self, config):
            self.steps = config.settings.steps

        def rounds(self):
            yield self.steps

        def player(self):
            player.reset()
            return player

        def constant(self, level):
            return RecurrentPlayer.constant(level, 5)

    scenario = load_scenario("default")
    settings = make_settings(scenario, "history-tree", steps=200_000)
    return follow(
        TrainingConfig(resolve_matchup(scenario, 1, opponents), settings, 0), Given, 512, 16
    )


def test_a_policy_that_is_worse_than_a_constant_gives_way_to_it():
    """Round robin never punishes, so top power in every slot beats taking turns."""
    learned = finished(TURNS, "round-robin")
    (player,) = learned.models
    player.reset()
    assert [player(np.array([[bit]]))[0] for bit in (0, 1, 0)] == [4, 4, 4]
    assert learned.slots == 200_000


def test_a_better_one_is_kept():
    assert finished(TURNS, "grim-trigger").models == [TURNS]


@pytest.mark.parametrize("noise", [0, 0.3])
def test_sites_are_sorted_into_their_true_situations(noise):
    rng = np.random.default_rng(0)
    truth = rng.integers(3, size=50)
    sites = np.repeat(np.arange(50), 100)
    rewards = np.array([0.1, 0.4, 1])[truth[sites]] * np.exp(noise * rng.normal(size=5000))
    known, readings = Situations(2), Readings.none(50)
    known.read(readings, sites, Slots(np.ones(5000, int), rewards, np.zeros(5000)))
    found = known.sort(readings)
    assert known.is_noisy == bool(noise)
    assert len(set(zip(truth, found, strict=True))) == known.size == 3
