"""`simulate`: a Monte Carlo estimate of each user's share, with every user obeying."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from specshare_baselines._agents.teams.players import PolicyOrTeam, make_players
from specshare_baselines._basics import estimates
from specshare_baselines._basics.progress import report_progress
from specshare_baselines._markov.long_run import LongRun
from specshare_baselines._simulation.long_run import long_run_of
from specshare_baselines._simulation.rollout import check_episodes, rollout
from specshare_env._arguments.loading import ScenarioLike
from specshare_env._arguments.resolving import NOT_PASSED, resolve_policy
from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import generator
from specshare_env._game.stage import channel_of


@dataclass(frozen=True, eq=False)
class Simulation:
    """Discounted averages over episodes. The rates weigh slots as the payoffs do.

    Attributes:
        shares: each user's discounted payoff over its best solo payoff.
        share_intervals: their 95% intervals.
        payoffs: the same in the payoff's own unit.
        distress_rate: how often the bit is raised.
        limit_violation_rate: how often the true load is over `it_limit`.
        long_run: the same figures without the discount, as time goes on.
    """

    shares: Array
    share_intervals: tuple[estimates.Interval, ...]
    payoffs: Array
    distress_rate: float
    limit_violation_rate: float
    episodes: int
    slots: int
    long_run: LongRun | None = None


def _share_interval(shares: Array) -> estimates.Interval:
    """The 95% interval of one user's share, widened by the slots that were not played."""
    margin = estimates.margin_of_error(shares) + estimates.TAIL
    return estimates.centred(shares.mean(), margin)


def simulate(
    scenario: ScenarioLike,
    policy: PolicyOrTeam = NOT_PASSED,
    *,
    episodes: int | None = None,
    seed: int | np.random.Generator = 0,
    mishear: float = NOT_PASSED,
) -> Simulation:
    """Play a policy with every user obeying, until under a millionth of the weight remains.

    Args:
        scenario: whatever `load_scenario` takes, such as a preset's name or a task's id.
        policy: a policy's name, a `PublicPolicy`, a function from the scenario to one, or a team.
        episodes: how many. By default 8,192, or fewer long ones.
        seed: a seed or a generator.
        mishear: the chance that a user hears a bit wrongly. Each user then runs its own copy of
            the policy, on the bits that it heard.
    Returns:
        Each user's discounted share, the rates of distress and of broken limits, and the long run.
    """
    spec, policy = resolve_policy(scenario, policy, mishear=mishear)
    scenario = spec.scenario
    game = scenario.game
    policy = make_players(policy, spec)
    episodes = check_episodes(game, policy, episodes, scenario.discount)
    rng = generator(seed)
    steps = rollout(game, policy, episodes, rng, mishear=spec.mishear)
    weights = estimates.slot_weights(scenario.discount)
    servers = channel_of(game).servers

    payoffs = np.zeros((game.num_users, episodes))
    distress = 0.0
    violations = 0.0
    for slot, (weight, step) in enumerate(zip(weights, steps, strict=False)):
        report_progress("Simulating slots", slot + 1, len(weights))
        payoffs += weight * step.payoffs
        distress += weight * step.distress.mean()
        violations += weight * servers.are_broken(step.load).mean()

    shares = payoffs / game.max_payoffs[:, None]
    return Simulation(
        shares=shares.mean(axis=1),
        share_intervals=tuple(_share_interval(row) for row in shares),
        payoffs=payoffs.mean(axis=1),
        distress_rate=min(float(distress), 1.0),
        limit_violation_rate=min(float(violations), 1.0),
        episodes=episodes,
        slots=len(weights),
        # On a copy, so that what the caller draws next does not depend on it.
        long_run=long_run_of(scenario, policy, spec.mishear, deepcopy(rng)),
    )
