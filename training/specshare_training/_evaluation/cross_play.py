"""Cross-play: one user from one team, the guest, among the users of another, the host.

Teams that were trained apart have conventions of their own, such as who goes first. So a team may
share well with itself, and badly with any other.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from specshare_baselines._agents.functional.agent import FunctionalAgent
from specshare_baselines._agents.solving.listing import list_states
from specshare_baselines._agents.teams.players import (
    Players,
    PolicyOrTeam,
    check_room,
    make_players,
)
from specshare_baselines._agents.teams.team import Team, TeamFollower
from specshare_baselines._basics import estimates
from specshare_baselines._basics.progress import report_progress
from specshare_baselines._basics.report import Report, Reported, Table, number
from specshare_baselines._markov.chain import chain_of
from specshare_baselines._markov.graph import MAX_STATES
from specshare_baselines._policies.finite import FinitePolicy
from specshare_baselines._policies.following import Follower
from specshare_baselines._policies.index import has_index_dynamics
from specshare_env import PublicPolicy, Scenario, SpecShareError
from specshare_env._arguments.resolving import resolve_policy
from specshare_env._arguments.teams import is_team
from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import check_whole, generator
from specshare_env._game.slots import draw_distress
from specshare_env._game.stage import StageGame
from specshare_env._loading.sources import ScenarioLike
from specshare_env._loading.wrappers import refuse_other_spaces

_EPISODES = 512
_MOST_STATES_QUICKLY = 2048
_LIST_OF_TEAMS = "cross_play takes a list of teams, so pass a single team as [team]."


@dataclass(frozen=True, eq=False, repr=False)
class CrossPlay(Reported):
    """Discounted shares in every pairing of teams. Print it for the table of `efficiency`.

    Attributes:
        values: (guest team, host team, the guest's seat, user). It is each user's share when the
            user in that seat comes from the first team, and all others from the second.
        margins: the half-widths of their 95% intervals, which are 0 where they are exact.
        efficiency: (guest team, host team), the sum of the shares, as a mean over the seats.
    """

    scenario: str
    names: tuple[str, ...]
    values: Array
    margins: Array
    efficiency: Array

    def __report__(self) -> Report:
        pairs = zip(self.names, self.efficiency, strict=True)
        rows = [[name, *(number(value, 3) for value in row)] for name, row in pairs]
        margin = self.margins.max()
        accuracy = f"Each share is simulated to within {margin:.3f}" if margin else "All are exact"
        return Report(
            f"{self.scenario}: efficiency with one user from the row's team, and the others from "
            "the column's",
            [
                Table([["", *self.names], *rows]),
                f"Each cell is a mean over that user's seat. {accuracy}.",
            ],
        )


def _as_chances(play: Array, levels: int) -> Array:
    return (
        play if play.ndim == 3 else np.asarray(play[:, None] == np.arange(levels)[:, None], float)
    )


class _WithGuest(PublicPolicy):
    """Two finite policies that follow the same bits. A state is one of each."""

    def __init__(self, guest: FinitePolicy, host: FinitePolicy, seat: int, game: StageGame) -> None:
        self._guest = guest
        self._host = host
        self._seat = seat
        self._levels = max(game.num_levels)

    def start(self) -> Array:
        return np.zeros(2, dtype=np.intp)

    def play(self, states: Array) -> Array:
        guest = self._guest.play(states[:1])
        host = self._host.play(states[1:])
        if guest.ndim != host.ndim:
            guest, host = (_as_chances(play, self._levels) for play in (guest, host))
        host[self._seat] = guest[self._seat]
        return host

    def advance(self, states: Array, distress: Array) -> Array:
        guest = self._guest.advance(states[:1], distress)
        return np.vstack([guest, self._host.advance(states[1:], distress)])


def _tables(scenario: Scenario, players: Players) -> FinitePolicy | None:
    if isinstance(players, Team):
        machine = players.machine()
        is_private = players.view.last_action and players.random_users
        return list_states(machine) if machine and not is_private else None
    if has_index_dynamics(players):
        return None
    chain = chain_of(scenario, players)
    return chain.as_policy() if chain else None


def _exact(
    scenario: Scenario, guest: FinitePolicy, host: FinitePolicy, seat: int, most: int
) -> Array | None:
    """Each user's share. None if the two have too many states together."""
    chain = chain_of(scenario, _WithGuest(guest, host, seat, scenario.game), most)
    return None if chain is None else chain.shares @ chain.weights(scenario.discount)


def _follower(players: Players, users: list[int], episodes: int, game: StageGame) -> Follower:
    if isinstance(players, Team):  # An agent may belong to both teams.
        return TeamFollower(players.apart(), episodes, users)
    return Follower(players, episodes, game)


def _simulated(
    scenario: Scenario,
    guest: Players,
    host: Players,
    seat: int,
    episodes: int,
    rng: np.random.Generator,
) -> Array:
    """(users, episodes): the shares."""
    game = scenario.game
    others = [user for user in range(game.num_users) if user != seat]
    visiting = _follower(guest, [seat], episodes, game)
    hosting = _follower(host, others, episodes, game)

    payoffs = np.zeros((game.num_users, episodes))
    for weight in estimates.slot_weights(scenario.discount):
        levels = hosting.levels(host, rng).copy()
        levels[seat] = visiting.levels(guest, rng)[seat]
        outcome = game.outcome(levels)
        payoffs += weight * outcome.payoffs
        distress = draw_distress(outcome.distress_probability, rng)
        visiting.advance(distress)
        hosting.advance(distress)
    return np.asarray(payoffs / game.max_payoffs[:, None])


def efficiency_among(scenario: Scenario, policies: Sequence[FinitePolicy]) -> list[float]:
    """For each as the guest, the mean efficiency over all other hosts and all seats.

    It is quick: two policies with many states together are simulated.
    """
    rng = generator(0)
    means = []
    for place, guest in enumerate(policies):
        hosts = [*policies[:place], *policies[place + 1 :]]
        totals = []
        for host, seat in product(hosts, range(scenario.num_users)):
            shares = _exact(scenario, guest, host, seat, _MOST_STATES_QUICKLY)
            if shares is None:
                shares = _simulated(scenario, guest, host, seat, _EPISODES, rng).mean(axis=1)
            totals.append(shares.sum())
        means.append(float(np.mean(totals)))
    return means


def _by_name(teams: Any, users: int) -> dict[str, Any]:
    if isinstance(teams, Mapping) and teams:
        return {str(name): team for name, team in teams.items()}
    if isinstance(teams, list | tuple) and teams:
        if len(teams) == users and all(isinstance(one, FunctionalAgent) for one in teams):
            raise SpecShareError(
                f"This list looks like one team. {_LIST_OF_TEAMS} If each agent is a team that all "
                "users share, pass a dict by their names."
            )
        return {f"team {number}": team for number, team in enumerate(teams)}
    raise SpecShareError(
        f"teams must be a list of teams, or a dict by their names, not {teams!r:.60}."
    )


def cross_play(
    scenario: ScenarioLike,
    teams: Sequence[PolicyOrTeam] | Mapping[str, PolicyOrTeam],
    *,
    episodes: int = _EPISODES,
    seed: int | np.random.Generator = 0,
) -> CrossPlay:
    """Each user's share when one user comes from team A and the others from B, for every pair.

    Args:
        scenario: whatever `load_scenario` takes. Pass the environment that the teams were trained
            in, so that the agents get the same observations.
        teams: a list, or a dict by their names. Each is a team of agents, or any policy for all
            users, such as a run's `policy`.
        episodes: how many to simulate for each pair and seat. Two teams or policies whose states
            can be listed need none, because their values are exact.
        seed: of those episodes.

    Returns:
        The shares, and the table of efficiencies that `plot_cross_play` draws.
    """
    spec, _ = resolve_policy(scenario)
    check_whole("episodes", episodes, 2)
    rng = generator(seed)
    named = _by_name(teams, spec.scenario.num_users)
    players = []
    for name, team in named.items():
        try:
            made = make_players(team, spec)
            players.append(made.apart() if isinstance(made, Team) else made)
        except SpecShareError as error:
            hint = "" if is_team(team) or isinstance(team, str) else f" {_LIST_OF_TEAMS}"
            raise SpecShareError(f"{name}: {error}{hint}") from error
        check_room(spec.scenario.game, players[-1], episodes)
    if any(isinstance(one, Team) for one in players):
        refuse_other_spaces(scenario)
    tables = [_tables(spec.scenario, one) for one in players]

    users = spec.scenario.num_users
    values = np.zeros((len(players), len(players), users, users))
    margins = np.zeros_like(values)
    cases = list(product(range(len(players)), range(len(players)), range(users)))
    for done, (guest, host, seat) in enumerate(cases):
        report_progress("Cross-play", done, len(cases))
        guest_table, host_table = tables[guest], tables[host]
        exact = None
        if guest_table and host_table:
            exact = _exact(spec.scenario, guest_table, host_table, seat, MAX_STATES)
        if exact is None:
            shares = _simulated(spec.scenario, players[guest], players[host], seat, episodes, rng)
            exact = shares.mean(axis=1)
            margins[guest, host, seat] = [estimates.margin_of_error(row) for row in shares]
        values[guest, host, seat] = exact

    efficiency = values.sum(axis=3).mean(axis=2)
    return CrossPlay(spec.scenario.name, tuple(named), values, margins, efficiency)
