"""What a team's settings come to, for training and for play alike."""

from specshare_env import Scenario
from specshare_env._tasks.specs import GameSpec, ObservationSpec
from specshare_training._basics.config import Settings


def game_spec(scenario: Scenario, settings: Settings) -> GameSpec:
    """Each user sees the last bit and the clock, and all have one action space."""
    view = ObservationSpec(clock=settings.clock)
    return GameSpec(scenario=scenario, view=view, max_cycles=None, equal_spaces=True)


def count_rounds(settings: Settings) -> int:
    """A round is one episode in each copy of the game, and one update."""
    return settings.steps // (settings.num_envs * settings.episode_slots)
