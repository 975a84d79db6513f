"""`extract`: a team's automaton, and how well it describes the real agents."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from specshare_baselines._agents.errors import USE_FUNCTIONAL_AGENTS, UnmeasurableTeamError
from specshare_baselines._agents.extraction.questioning import read_automaton
from specshare_baselines._agents.extraction.replay import Replay, Temptation, replay, temptation_of
from specshare_baselines._agents.solving.listing import list_states
from specshare_baselines._agents.teams.players import Players, PolicyOrTeam, make_players
from specshare_baselines._agents.teams.team import Team
from specshare_baselines._basics.report import Report, Reported, Table, number
from specshare_baselines._markov.chain import chain_of
from specshare_baselines._policies.finite import FinitePolicy
from specshare_env import Scenario, SpecShareError
from specshare_env._arguments.resolving import resolve_policy
from specshare_env._basics.errors import check_whole
from specshare_env._loading.sources import ScenarioLike

_STREAM = 0xE87AC7


@dataclass(frozen=True, eq=False, repr=False)
class Extraction(Reported):
    """A team as a finite automaton.

    Attributes:
        policy: the automaton, which `audit` solves exactly.
        disagreement: the larger of the next two.
        disagreement_obeying: the discounted fraction of slots in which the automaton and the real
            agents act differently, on fresh histories in which all users obey.
        disagreement_deviating: the same when one user deviates, by the automaton's best response or
            at random. It is the largest over those deviators.
        is_exact: whether the automaton lists the agents' own states. If not, it was inferred from
            their answers, and its audit does not certify the agents.
    """

    policy: FinitePolicy
    disagreement: float = 0.0
    disagreement_obeying: float = 0.0
    disagreement_deviating: float = 0.0
    is_exact: bool = False

    def __report__(self) -> Report:
        title = f"An automaton with {len(self.policy.successors):,} states"
        if self.is_exact:
            return Report(title, ["It plays exactly as the original does, after every history."])
        rows = [
            ["Disagreement when all obey", number(self.disagreement_obeying)],
            ["Disagreement when one user deviates", number(self.disagreement_deviating)],
        ]
        caveat = (
            "It was inferred from the agents' answers, so its audit does not certify the agents. "
            "Pass the team itself to audit."
        )
        return Report(title, [Table(rows, has_header=False), caveat])


def draws_at_random(users: Sequence[int]) -> UnmeasurableTeamError:
    numbers = ", ".join(map(str, users))
    who = (
        f"agents of users {numbers} draw their"
        if len(users) > 1
        else f"agent of user {numbers} draws its"
    )
    return UnmeasurableTeamError(
        f"The {who} actions at random, and not all of the team's states and probabilities are "
        "visible.",
        USE_FUNCTIONAL_AGENTS,
    )


@dataclass(frozen=True, eq=False)
class Examination:
    """An automaton that was inferred from a team, and how it compares with the real agents.

    Attributes:
        hit_cap: whether the team showed more states than the automaton may have.
        temptations: each user's, against the automaton.
    """

    extraction: Extraction
    hit_cap: bool
    replay: Replay
    temptations: list[Temptation] = field(repr=False)


def examine(scenario: Scenario, team: Team, seed: int) -> Examination:
    stream = np.random.SeedSequence(check_whole("seed", seed, 0), spawn_key=(_STREAM,))
    asking, playing = np.random.default_rng(stream).spawn(2)

    policy, _, is_closed = read_automaton(team.ask, scenario.discount, team.view.clock or 1, asking)
    temptations = [temptation_of(scenario, policy, user) for user in range(scenario.num_users)]
    played = replay(scenario, team, policy, temptations, playing)
    parts = played.when_obeying, played.when_deviating
    return Examination(Extraction(policy, max(parts), *parts), not is_closed, played, temptations)


def extraction_of(scenario: Scenario, players: Players, seed: int) -> Extraction:
    if not isinstance(players, Team):
        chain = chain_of(scenario, players)
        if chain is None:
            raise SpecShareError(
                "This public policy has too many states to list. It needs no automaton: pass the "
                "policy itself to audit."
            )
        return Extraction(chain.as_policy(), is_exact=True)

    machine = players.machine()
    if machine and (tables := list_states(machine)):
        return Extraction(tables, is_exact=True)
    if machine and machine.samples:
        raise SpecShareError(
            "These agents sample their actions and have too many states to list, so no automaton "
            "describes them. Pass the team itself to audit, or extract agents that play their "
            "most likely actions."
        )
    if players.random_users:
        raise draws_at_random(players.random_users)
    return examine(scenario, players, seed).extraction


def extract(
    scenario: ScenarioLike, team: PolicyOrTeam, *, seed: int = 0, **view: Any
) -> Extraction:
    """Turn a team into a finite automaton, which can be saved, drawn and deployed.

    If the agents' states can be listed, the automaton is exact. Otherwise it is inferred by asking
    the agents about histories of distress bits, and has at most 400 states.

    Args:
        scenario: whatever `load_scenario` takes. Pass the environment that the team was trained
            in, so that the agents get the same observations.
        team: a list of agents in the users' order, a dict by agent name, or one stable-baselines3
            model or `FunctionalAgent` for all users. A public policy with finitely many states is
            accepted too, and gives its own tables.
        seed: for the questions, and for the histories on which the automaton is then tested.
        **view: `observation`, `window`, `clock` and `last_action`, as in `sharing_v0`.

    Returns:
        The automaton, and its disagreement with the real agents.
    """
    spec, team = resolve_policy(scenario, team, view=view)
    return extraction_of(spec.scenario, make_players(team, spec), check_whole("seed", seed, 0))
