"""`simulate`: a Monte Carlo estimate of each user's share, with every user obeying."""

from dataclasses import dataclass

import numpy as np

from specshare_baselines._agents.teams.players import Players, PolicyOrTeam, make_players
from specshare_baselines._basics import estimates
from specshare_baselines._basics.lazy import Lazy
from specshare_baselines._basics.progress import report_progress
from specshare_baselines._basics.report import Report, Reported, Table, interval, number
from specshare_baselines._markov.long_run import LongRun, describe_long_run
from specshare_baselines._simulation.long_run import deferred_long_run
from specshare_baselines._simulation.rollout import check_episodes, rollout
from specshare_env._arguments.resolving import NOT_PASSED, resolve_policy
from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import generator
from specshare_env._loading.sources import ScenarioLike
from specshare_env._tasks.specs import GameSpec


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Reported):
    """Discounted averages over simulated episodes. Print it for a report.

    Attributes:
        shares: each user's discounted payoff divided by its payoff when it transmits alone.
        share_intervals: the 95% confidence intervals of the shares.
        payoffs: each user's discounted payoff, in the payoff's own unit.
        distress_rate: the discounted fraction of the slots with a distress signal.
        limit_violation_rate: the discounted fraction of the slots with a load over `it_limit`.
        episodes: the number of episodes.
        slots: the length of each episode.
        long_run: the undiscounted averages over an infinite horizon. For the built-in policies and
            a `FinitePolicy`, they are computed when this attribute is first read.
    """

    shares: Array
    share_intervals: tuple[estimates.Interval, ...]
    payoffs: Array
    distress_rate: float
    limit_violation_rate: float
    episodes: int
    slots: int
    long_run: Lazy[LongRun] = Lazy()  # noqa: RUF009 (a descriptor, not a shared default)

    def __report__(self) -> Report:
        rows = [("User", "Share", "95% interval", "Payoff")]
        users = zip(self.shares, self.share_intervals, self.payoffs, strict=True)
        for user, (share, ends, payoff) in enumerate(users):
            rows.append((str(user), number(share), interval(ends), f"{payoff:.5g}"))
        parts: list[str | Table] = [
            Table(rows),
            f"Distress is signalled in {self.distress_rate:.1%} of slots, and the true load is "
            f"over the limit in {self.limit_violation_rate:.1%}. These rates are discounted, like "
            "the shares.",
        ]
        if self.long_run:
            parts.append(f"In the long run: {describe_long_run(self.long_run)}.")
        return Report(f"{self.episodes:,} episodes of {self.slots:,} slots", parts)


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
    """Estimate each user's discounted share when every user follows a policy.

    Each episode lasts until less than a millionth of the discounted weight remains.

    Args:
        scenario: anything that `load_scenario` accepts, such as a preset's name or a task's id.
        policy: a policy's name, a `PublicPolicy`, a function from the scenario to one, or a team.
        episodes: the number of episodes. The default is 8,192, or fewer if episodes are long.
        seed: a seed or a generator.
        mishear: the probability that a user mishears a bit. Each user then runs its own copy of
            the policy on the bits that it heard. The default is the environment's rate, or 0.

    Returns:
        The shares, the rates of distress and of limit violations, and the long-run averages.
    """
    spec, policy = resolve_policy(scenario, policy, mishear=mishear)
    return simulate_players(spec, make_players(policy, spec), episodes, generator(seed))


def simulate_players(
    spec: GameSpec, policy: Players, episodes: int | None, rng: np.random.Generator
) -> Simulation:
    """`simulate` for resolved arguments."""
    scenario = spec.scenario
    game = scenario.game
    episodes = check_episodes(game, policy, episodes, scenario.discount)
    steps = rollout(game, policy, episodes, rng, mishear=spec.mishear)
    weights = estimates.slot_weights(scenario.discount)
    servers = game._channel.servers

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
        long_run=deferred_long_run(scenario, policy, spec.mishear, rng),
    )
