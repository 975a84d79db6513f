"""The long run of any policy or team: exact where possible, and otherwise simulated."""

from itertools import islice

import numpy as np

from specshare_baselines._agents.teams.players import Players
from specshare_baselines._basics.progress import report_progress
from specshare_baselines._markov.long_run import LongRun, exact_long_run, summarise
from specshare_baselines._markov.mishearing import Averages, is_jamming
from specshare_baselines._simulation.rollout import rollout
from specshare_env import PublicPolicy, Scenario
from specshare_env._game.stage import channel_of

# A simulation skips as many slots as it then measures.
_EPISODES = 64
_FEWEST_SLOTS = 500
_MOST_SLOTS = 10_000
_MISHEARD_BITS = 5  # In an episode, before it is measured.


def _simulated(
    scenario: Scenario, players: Players, mishear: float, slots: int, rng: np.random.Generator
) -> Averages:
    game = scenario.game
    payoffs = np.zeros(game.num_users)
    violations = 0
    jamming = 0
    steps = rollout(game, players, _EPISODES, rng, mishear=mishear)
    for slot, step in enumerate(islice(steps, slots, 2 * slots)):
        report_progress("Simulating the long run", slot + 1, slots)
        payoffs += step.payoffs.sum(axis=1)
        is_broken = channel_of(game).servers.are_broken(step.load)
        violations += int(is_broken.sum())
        jamming += int(is_jamming(step.levels, is_broken).sum())
    played = slots * _EPISODES
    return Averages(payoffs / game.max_payoffs / played, violations / played, jamming / played)


def long_run_of(
    scenario: Scenario, players: Players, mishear: float, rng: np.random.Generator
) -> LongRun:
    if isinstance(players, PublicPolicy) and (exact := exact_long_run(scenario, players, mishear)):
        return exact
    to_mishear = _MISHEARD_BITS / (scenario.num_users * mishear) if mishear else 0
    slots = int(np.clip(max(to_mishear, 5 / (1 - scenario.discount)), _FEWEST_SLOTS, _MOST_SLOTS))
    return summarise(_simulated(scenario, players, mishear, slots, rng), slots)
