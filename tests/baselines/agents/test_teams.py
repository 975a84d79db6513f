"""Users' own agents get their automaton's ground truth, and never a false certificate."""

import copy
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO

from specshare_baselines import (
    DeviatorEnv,
    DeviatorVectorEnv,
    FinitePolicy,
    audit,
    make_policy,
    simulate,
)
from specshare_env import SpecShareError, load_scenario, sharing_v0
from specshare_training import (
    Task,
    benchmark,
    cross_play,
    evaluate,
    extract,
    plot_cross_play,
    plot_episode,
    plot_policy,
    score,
)
from specshare_training.sb3 import SharedPolicyVecEnv

TWO = load_scenario("default").replace(discount=0.8)
THREE = load_scenario("three-users").replace(discount=0.8)


class Hidden:
    """One user's part of a public policy, behind a memory that never repeats."""

    def __init__(self, policy, user):
        self.policy, self.user = policy, user

    def reset(self):
        self.states = None

    def __call__(self, seen):
        if self.states is None:
            self.states = np.tile(np.reshape(self.policy.start(), (-1, 1)), len(seen))
            self.trace = np.zeros(len(seen))
        else:
            self.states = self.policy.advance(self.states, seen[:, 0] > 0)
        self.trace = np.tanh(self.trace + seen[:, 0] + 0.1)
        return self.policy.play(self.states)[self.user]


def hidden(policy, scenario):
    return [Hidden(make_policy(policy, scenario), user) for user in range(scenario.num_users)]


def assert_comes_back(scenario, policy):
    found, truth = audit(scenario, hidden(policy, scenario)), audit(scenario, policy)
    assert found.disagreement == 0
    assert found.nash_conv == pytest.approx(truth.nash_conv, abs=1e-9)
    assert found.replayed_gain == pytest.approx(truth.nash_conv, abs=1e-5)
    assert found.deviation_proof is (False if truth.nash_conv.low > 0.0011 else None)
    return found


@pytest.mark.parametrize(
    ("scenario", "policy"),
    [(THREE, "punish-forgive:2"), (TWO, "punish-forgive:30"), (TWO, "quiet-turns:14")],
)
def test_a_hidden_finite_policy_comes_back_with_its_own_nash_conv(scenario, policy):
    found = assert_comes_back(scenario, policy)
    assert len(found.automaton.plays) == len(make_policy(policy, scenario).plays)
    assert "certificate is the automaton's" in str(found)
    assert not found.is_exact
    assert "exact" not in str(found)


def test_so_does_an_automaton():
    assert assert_comes_back(load_scenario("impatient"), "automaton").deviation is None


@settings(max_examples=12)
@given(st.integers(1, 9), st.integers(0, 10**6))
def test_and_a_random_one(states, seed):
    rng = np.random.default_rng(seed)
    plays, successors = (
        4 * rng.integers(2, size=(states, 2)),
        rng.integers(states, size=(states, 2)),
    )
    assert_comes_back(TWO.replace(discount=0.5), FinitePolicy(plays, successors))


def test_the_shortest_profitable_history_is_shown():
    # All jam, which tempts nobody, until distress asks user 1 to hold back for good.
    found = audit(TWO, hidden(FinitePolicy([[4, 4], [4, 3]], [[0, 1], [1, 1]]), TWO)).deviation
    shares, _ = TWO.game.deviations([4, 3], 1)
    assert found[:4] == ((1,), 1, 3, 4)
    assert found.gain == pytest.approx((1 - 0.8) * (shares[4, 0] - shares[3, 0]))


class Backdoor(Hidden):
    """It keeps silent for good after a password of 26 bits."""

    PASSWORD = 0b10110011100011110000110101

    def __call__(self, seen):
        if self.states is None:
            self.last, self.is_open = np.zeros(len(seen), int), np.zeros(len(seen), bool)
        self.last = (2 * self.last + (seen[:, 0] > 0)) % 2**26
        self.is_open |= self.last == self.PASSWORD
        return np.where(self.is_open, 0, super().__call__(seen))


def test_a_profit_beyond_the_automatons_reach_is_never_called_deviation_proof():
    policy = make_policy("punish-forgive:1", "default")
    found = audit("default", [Backdoor(policy, user) for user in range(2)])
    assert audit("default", found.automaton).deviation_proof
    assert [found.deviation_proof, *(user.deviation_proof for user in found.users)] == [None] * 3
    assert "nothing is an upper bound" in found.note


@pytest.mark.parametrize(("name", "truth"), [("three-users", 0), ("overshoot", 2 * 0.0733)])
def test_the_index_policy_behind_callables_gets_a_true_report(name, truth):
    found = audit(name, hidden("index", load_scenario(name)))
    assert found.efficiency == pytest.approx(1, abs=1e-3)
    assert found.nash_conv.low <= truth + 1e-3 <= found.nash_conv.high + 2e-3
    assert found.replayed_gain.low <= truth + 1e-3
    assert found.deviation_proof is (False if truth else None)
    if not found.is_described:
        assert "does not describe the agents" in found.note


def by_the_clock(user):
    return lambda seen: 4 * seen[:, 1 + user].astype(int)


def test_a_team_sees_what_its_environment_shows():
    env = sharing_v0.parallel_env(THREE, clock=3)
    team = {f"su_{user}": by_the_clock(user) for user in (2, 0, 1)}
    turns = audit(THREE, "round-robin")
    assert audit(env, team).nash_conv == pytest.approx(turns.nash_conv, abs=1e-9)
    assert simulate(env, team, episodes=4).shares[0] == pytest.approx(1 / (1 + 0.8 + 0.64), 1e-5)
    assert extract(THREE, team, clock=3).policy.plays.tolist() == (4 * np.eye(3)).tolist()
    with pytest.raises(SpecShareError, match=r"user 0 .*IndexError.*Here it observes"):
        simulate(THREE, team)

    # Each sees its own last level, and alternates from it.
    env = sharing_v0.parallel_env(TWO, last_action=True)
    flips = [lambda seen: 4 * (seen[:, 5] == 0), lambda seen: 4 * (seen[:, 1] == 1)]
    assert extract(env, flips).policy.plays.tolist() == [[4, 0], [0, 4]]


def at_random(seed):
    rng = np.random.default_rng(seed)
    return lambda seen: rng.integers(5, size=len(seen))


def test_agents_that_randomise_are_simulated_and_attacked_without_a_certificate():
    team, game = [at_random(0), at_random(1)], TWO.replace(discount=0.5)
    truth = audit(game, "random")
    with pytest.raises(SpecShareError, match="users 0, 1 .* FunctionalAgent"):
        extract(game, team)
    assert audit(game, team).nash_conv == (0, np.inf)

    found = score(game, team, attack_steps=20_000)
    assert (found.certified_nash_conv, found.nash_conv_kind) == (None, "RL attacker's lower bound")
    assert 0.7 * truth.nash_conv.low < found.nash_conv < truth.nash_conv.high
    assert found.shares[0] == pytest.approx(truth.users[0].obey.low, abs=0.01)
    assert "FunctionalAgent" in found.note
    assert (found.graded_score, found.sampled) == (None, True)


class Counter:
    slot = 0

    def reset(self):
        self.slot = 0

    def __call__(self, seen):
        self.slot += 1
        return np.full(len(seen), self.slot % 5)


def silent(seen):
    return np.zeros(len(seen), int)


SHARED, FORGETFUL = Counter(), Counter()


@pytest.mark.parametrize(
    ("team", "words"),
    [
        ([silent, lambda seen: {}["typo"]], r"user 1 \(su_1\) raised KeyError\('typo'\)"),
        ([lambda seen: seen, silent], r"user 0 .* returned shape \(128, 1\)"),
        ([silent, lambda seen: silent(seen) + 5], "user 1 the level 5"),
        ([silent, lambda seen: silent(seen) + 0.5], "user 1 .* whole numbers"),
        ([SHARED, SHARED], "user 0 .* shares its memory"),
        ([silent, lambda seen: FORGETFUL(seen)], "user 1 .* reset"),
        ([silent, 3], "user 1 .* must be a stable-baselines3 model"),
        ([silent, "indx"], "policy of user 1 .* Did you mean 'index'"),
        ([silent, lambda seen, reward: 0], "user 1 .* training signal"),
        ([silent], "1 agents, and the scenario has 2 users"),
        ({"su_0": silent, "su_2": silent}, "users are su_0, su_1"),
    ],
)
def test_mistakes_name_the_user_and_the_cause(team, words):
    with pytest.raises(SpecShareError, match=words):
        audit(TWO, team)


@pytest.mark.parametrize(("kind", "network"), [(PPO, "MlpPolicy"), (RecurrentPPO, "MlpLstmPolicy")])
def test_one_model_for_all_users_plays_as_in_its_environment(kind, network):
    game = TWO.replace(discount=0.5, error_variance=0, power_levels=[[9], [3, 6, 9]])
    envs = SharedPolicyVecEnv(game, 1, clock=2, max_cycles=None)
    small = {"lstm_hidden_size": 4} if kind is RecurrentPPO else {}
    model = kind(network, envs, seed=5, policy_kwargs={"net_arch": [], **small})
    for weights in model.policy.parameters():
        weights.data.normal_()

    seen, memory, by_hand = envs.reset(), None, 0
    for slot in range(30):
        actions, memory = model.predict(seen, memory, deterministic=True)
        seen, rewards, *_ = envs.step(actions)
        by_hand += 0.5 ** (slot + 1) * rewards
    assert by_hand.any()
    assert simulate(envs, model, episodes=2).payoffs == pytest.approx(by_hand, abs=1e-4)


def test_a_team_serves_as_opponents():
    team = hidden("punish-forgive:2", TWO)
    theirs = DeviatorVectorEnv(TWO, 1, "punish-forgive:2", num_envs=3)
    ours, other = (DeviatorVectorEnv(TWO, 1, team, num_envs=3) for _ in range(2))
    for seed, env in enumerate((theirs, ours, other)):
        env.reset(seed=seed // 2)
    for slot, levels in enumerate(np.random.default_rng(0).integers(5, size=(40, 3))):
        ours = copy.deepcopy(ours) if slot == 20 else ours
        other.step(levels)  # It must not disturb the memory of the first.
        assert ours.step(levels)[1] == pytest.approx(theirs.step(levels)[1])

    one = DeviatorEnv(TWO, 1, team)
    one.reset(seed=0)
    assert one.step(4)[1] == pytest.approx(TWO.game.outcome([4, 4]).payoffs[1, 0])

    obeying = evaluate(team[1], TWO, 1, opponents=team, episodes=2000)
    assert obeying.gain_interval.low < 0 < obeying.gain_interval.high < 0.01
    assert obeying.certified_gain is None
    truth = audit(TWO, "punish-forgive:2").users[1].gain
    assert obeying.estimated_gain == pytest.approx(truth, abs=1e-5)
    with pytest.raises(SpecShareError, match="no schedule"):
        DeviatorEnv(TWO, 1, team, "schedule")
    with pytest.raises(SpecShareError, match=r"extract\(scenario, team\)"):
        make_policy(team, TWO)


def test_the_sharing_track_ranks_a_team_with_hidden_state():
    def entry(task):
        team = hidden("punish-forgive:1", task.scenario)
        team[0].slots_used = 500
        return team

    task = Task("default", None, 0, observation="history", window=3, suite="v4", clock=2)
    results = benchmark(entry, tasks=[task], seeds=1)
    record = results.records[0]
    assert (record["result"]["disagreement"], record["slots"]) == (0, 500)
    saved = audit("default", FinitePolicy(**record["result"]["automaton"]))
    assert saved.deviation_proof
    (row,) = [row for row in results.leaderboard if row["entry"] == "entry"]
    assert row["value"] == pytest.approx(2 * 1.6084 / 3.405276, abs=1e-3)
    assert "estimated" in str(results)


def test_cross_play_agrees_with_play_in_the_environment():
    turns = FinitePolicy([[0, 0, 4], [4, 0, 0], [0, 4, 0]], [[1, 0], [2, 1], [0, 2]])
    teams = {"forgive": "punish-forgive:1", "turns": turns, "agents": hidden(turns, THREE)}
    found = cross_play(THREE, teams)
    assert not found.margins[:2, :2].any()
    assert found.efficiency[1, 1] == pytest.approx(1)
    assert found.values[2, 0] == pytest.approx(found.values[1, 0], abs=2.5 * found.margins.max())

    for seat in range(3):
        agents = hidden("punish-forgive:1", THREE)
        agents[seat] = Hidden(turns, seat)
        games = sharing_v0.vector_env(THREE, 4000)
        seen, payoffs = games.reset(seed=0)[0], 0
        for agent in agents:
            agent.reset()
        for slot in range(50):
            levels = [agent(seen[:, user]) for user, agent in enumerate(agents)]
            seen, rewards, *_ = games.step(np.column_stack(levels))
            payoffs += 0.2 * 0.8**slot * rewards.mean(axis=0)
        shares = payoffs / THREE.game.max_payoffs
        assert found.values[1, 0, seat] == pytest.approx(shares, abs=0.004)

    cells = plot_cross_play(found).axes[0].texts
    assert [cell.get_text() for cell in cells] == [f"{one:.2f}" for one in found.efficiency.flat]


@pytest.mark.parametrize("name", ["punish-forgive:2", "random"])
def test_a_finite_policy_is_saved_loaded_and_drawn(name, cli):
    policy = make_policy(name, TWO)
    policy.save("policy.json")
    again = FinitePolicy.load("policy.json")
    assert np.array_equal(again.plays, policy.plays)
    assert np.array_equal(again.successors, policy.successors)
    with pytest.raises(SpecShareError, match="already exists"):
        policy.save("policy.json")
    by_name, by_file = (
        cli("audit", "default", "--policy", p, "--json") for p in (name, "policy.json")
    )
    assert by_file["nash_conv"] == by_name["nash_conv"]
    assert len(plot_policy(TWO, again).axes[0].texts) == len(policy.plays)


def test_a_damaged_policy_file_is_refused(tmp_path):
    make_policy("round-robin", TWO).save(path := tmp_path / "policy.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"successors": [[0, 7], [0, 0]]}))
    with pytest.raises(SpecShareError, match="policy.json is damaged"):
        FinitePolicy.load(path)


def test_the_commands_take_teams(cli, tmp_path):
    (tmp_path / "jammers.py").write_text("team = [lambda seen: [4] * len(seen)] * 2\n")
    assert "(exact)" in cli("audit", "impatient", "--policy", "jammers.py:team")
    teams = ["round-robin", "jammers.py:team"]
    found = cli("cross-play", "impatient", *teams, "--plot", "map.png", "--json")
    assert np.diag(found["efficiency"])[0] == pytest.approx(1)
    assert (tmp_path / "map.png").stat().st_size


def test_an_episode_is_drawn_for_a_team_and_for_a_deviator():
    def pixels(figure):
        figure.canvas.draw()
        return np.asarray(figure.canvas.buffer_rgba())

    ours, theirs = (plot_episode(TWO, one) for one in ("round-robin", hidden("round-robin", TWO)))
    assert np.array_equal(pixels(ours), pixels(theirs))
    obeying, quiet = (plot_episode("ForgiveEasy-v1", deviator=one) for one in (None, silent))
    assert not np.array_equal(pixels(obeying), pixels(quiet))


def test_a_probed_team_sees_the_clock_of_its_task(cli, tmp_path):
    turns = "team = [lambda seen, u=u: 4 * seen[:, 1 + u].astype(int) for u in range(2)]"
    (tmp_path / "turns.py").write_text(turns)
    flags = ("--algo", "history-tree", "--steps", 20_000, "--episodes", 64, "--user", 1, "--json")
    (found,) = cli("probe", "ShareTwoEqual-v0", "--opponents", "turns.py:team", *flags)["probes"]
    assert found["obey"] == pytest.approx(0.9 / 1.9, abs=1e-4)  # It has every second slot.
