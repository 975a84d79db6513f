import itertools
import json

import gymnasium
import numpy as np
import pytest

import oracles
from doors import jax_deviator
from specshare_baselines import FinitePolicy, PolicyAgent, audit, design, make_policy, simulate
from specshare_baselines._markov.chain import violation_rate
from specshare_baselines._policies import named
from specshare_baselines._policies.finite import tables_of
from specshare_env import Scenario, SpecShareError, load_scenario
from specshare_training import load_run, probe

UNEQUAL = Scenario(
    gains=[[1.2, 0.5, 5.1], [6.3, 0.6, 0.7], [1.2, 7.5, 1.7]],
    server_gains=[1.1, 1.3, 1.2],
    discount=0.95,
)


def shares_of(scenario, policy):
    return np.array([user.obey.middle for user in audit(scenario, policy).users])


def assert_acceptable(scenario, policy):
    result = audit(scenario, policy)
    assert result.deviation_proof
    assert result.nash_conv.high < 1e-9
    assert (shares_of(scenario, policy) >= np.array(scenario.min_share) - 1e-9).all()
    assert violation_rate(scenario, policy) <= 0.1 + 1e-9


def test_it_finds_an_efficient_equilibrium_where_the_theorem_and_its_rivals_fail():
    result = design(UNEQUAL)
    found = result.policies["automaton"]
    assert result.recommended == "automaton"
    assert not result.policies["index"].feasible
    assert found.shares.sum() > 0.95
    assert result.policies["punish-forgive"].limit_violation_rate > 0.2

    policy = FinitePolicy(**found.tables)
    assert_acceptable(UNEQUAL, policy)
    for name in ("automaton", "punish-forgive"):
        played = simulate(UNEQUAL, name, episodes=2000).limit_violation_rate
        assert result.policies[name].limit_violation_rate == pytest.approx(played, abs=0.01)


def test_no_state_is_unreachable_or_the_twin_of_another():
    tables = tables_of(make_policy("automaton", UNEQUAL))
    count = len(tables["plays"])
    reached, futures = {0}, [tuple(play) for play in tables["plays"].tolist()]
    for _ in range(count):
        reached |= set(tables["successors"][list(reached)].ravel().tolist())
        futures = [
            hash((futures[state], *(futures[following] for following in row)))
            for state, row in enumerate(tables["successors"])
        ]
    assert len(reached) == len(set(futures)) == count


def best_of_three_states(scenario):
    """The best mean payoff of all acceptable automata, in plain linear algebra."""
    d, units = scenario.discount, scenario.game.max_payoffs
    profiles = list(oracles.profiles(scenario))
    slots = [oracles.slot(scenario, profile) for profile in profiles]
    rewards = np.array([[*(rates / units), load > scenario.it_limit] for rates, load, _ in slots])
    tails = np.array([tail for *_, tail in slots])
    plays = np.array(list(itertools.product(range(len(profiles)), repeat=3)))
    best = -np.inf
    for wiring in itertools.product(range(3), repeat=6):
        quiet, loud = list(wiring[:3]), list(wiring[3:])
        chance = tails[plays][..., None]
        moves = (1 - chance) * np.eye(3)[quiet] + chance * np.eye(3)[loud]
        values = np.linalg.solve(np.eye(3) - d * moves, (1 - d) * rewards[plays])
        fits = (values[:, 0, :-1] >= scenario.min_share).all(axis=1) & (values[:, 0, -1] <= 0.1)
        for user, count in enumerate(scenario.game.num_levels):
            for level in range(count):
                left = [profiles.index((*p[:user], level, *p[user + 1 :])) for p in profiles]
                other, own = np.array(left)[plays], values[..., user]
                later = (1 - tails[other]) * own[:, quiet] + tails[other] * own[:, loud]
                fits &= ((1 - d) * rewards[other, user] + d * later <= own + 1e-12).all(axis=1)
        best = max(best, (values[fits, 0, :-1] * units).mean(axis=1).max(initial=-np.inf))
    return best


@pytest.mark.parametrize(
    "keys",
    [
        {"gains": [[1, 0.6], [2, 0.7]], "num_levels": 2, "discount": 0.8},
        {"gains": [[2, 1.1], [0.9, 0.8]], "power_levels": [[4, 9.5], [9]], "min_share": 0.2},
    ],
)
def test_no_automaton_of_three_states_is_better(keys):
    scenario = Scenario(**keys)
    payoffs = shares_of(scenario, "automaton") * scenario.game.max_payoffs
    assert 0 < best_of_three_states(scenario) <= payoffs.mean() * (1 + 1.1e-4)


def test_on_impatient_it_takes_turns_within_the_limit(cli):
    answer = cli("design", "impatient", "--json")
    found = answer["policies"][answer["recommended"]]
    assert sum(found["shares"]) == pytest.approx(1)
    assert (found["keeps_limit"], found["limit_violation_rate"]) == (True, 0)
    assert len(found["tables"]["plays"]) == 2
    assert_acceptable(load_scenario("impatient"), FinitePolicy(**found["tables"]))
    assert "user 1 sends at 9.59" in cli("design", "impatient")
    assert "automaton" not in design("default").policies


def capped_rate(power, sinr):
    return np.minimum(np.log2(1 + sinr), 3.0)


@pytest.mark.parametrize(
    "changes",
    [
        {"server_gains": [[1, 0.8], [0.7, 1]], "power_levels": [[9.4], [3, 6, 9.4]], "fading": 2},
        {"payoff": capped_rate, "welfare": "max-min"},
    ],
)
def test_it_serves_any_game(changes):
    scenario = load_scenario("impatient").replace(discount=0.8, **changes)
    assert_acceptable(scenario, make_policy("automaton", scenario))


def test_the_name_works_everywhere_and_gives_one_automaton():
    first = tables_of(make_policy("automaton", "impatient"))
    again = tables_of(make_policy("automaton", load_scenario("impatient").replace(name="again")))
    assert all(np.array_equal(first[key], again[key]) for key in first)
    opening = first["plays"][0]
    agents = [PolicyAgent("impatient", user, "automaton") for user in range(2)]
    assert [agent.act([0]) for agent in agents] == opening.tolist()

    task = {"scenario": "impatient", "user": int(opening.argmax()), "opponents": "automaton"}
    env = gymnasium.make("SpecShare/Deviator-v0", **task)
    env.reset(seed=0)
    compiled = jax_deviator("SpecShare/Deviator-v0", **task)
    assert env.step(4)[1] == pytest.approx(3.405276)
    assert compiled.step(compiled.reset(), 4, np.ones(1))[1] == pytest.approx(3.405276)


def test_a_run_folder_keeps_the_tables(tmp_path, monkeypatch):
    options = {"algo": "history-tree", "steps": 110_000, "episodes": 200}
    result = probe("impatient", 1, opponents="automaton", out=tmp_path / "run", **options)
    stored = json.loads((tmp_path / "run" / "run.json").read_text())
    assert len(stored["automaton"]["successors"]) == 2
    monkeypatch.setattr(named, "_searched_automaton", lambda scenario: None)
    assert load_run(tmp_path / "run").evaluate(episodes=200) == result


def test_failure_is_explained():
    with pytest.raises(SpecShareError, match=r"No automaton was found.*proves nothing"):
        make_policy("automaton", "weak-interference")
    with pytest.raises(SpecShareError, match="at most 8 users"):
        make_policy("automaton", oracles.symmetric(9, 2))
    with pytest.raises(SpecShareError, match="at most 64 levels"):
        make_policy("automaton", oracles.symmetric(4, 2, num_levels=65))
