"""How well simple policies that never track the opponents score on the single-agent tasks.

Each shortcut is a family of small automata on the distress signals. The model of the game is used
to choose the best action for each automaton state. The best automaton of each family is then scored
on fresh episodes.
"""

import numpy as np

from specshare_baselines import make_policy
from specshare_baselines._basics.estimates import horizon
from specshare_baselines._environments.opponents import fastest_follower
from specshare_baselines._policies.finite import tables_of
from specshare_baselines._task_environments.clocks import best_blind_plan
from specshare_baselines._task_environments.scale import score_scale
from specshare_baselines._task_environments.turns import task_turns
from specshare_env._tasks.single_agent import ladder_names, ladder_task

EPISODES = 256
PASSES = 5


def machine(states, after_quiet, after_distress):
    numbers = np.arange(states)
    return np.column_stack([after_quiet(numbers), after_distress(numbers)]) % states


def window(bits):
    return machine(2**bits, lambda n: 2 * n, lambda n: 2 * n + 1)


def counters(longest):
    """Of distress and of quiet slots, modulo each period."""
    for period in range(2, longest + 1):
        yield machine(period, lambda n: n, lambda n: n + 1)
        yield machine(period, lambda n: n + 1, lambda n: n)


def time_since_distress(longest=64):
    return machine(longest, lambda n: np.minimum(n + 1, longest - 1), lambda n: 0 * n)


def play(turns, successors, levels, episodes, rng):
    """The mean regret, and the discounted weight of each (state, turn)."""
    opponents = fastest_follower(turns.policy, turns.game, episodes)
    states = np.zeros(episodes, dtype=int)
    met = np.zeros((len(successors), len(turns.costs)))
    slots = horizon(turns.discount, 0.01)
    for slot in range(slots):
        np.add.at(met, (states, opponents.turn), turns.discount**slot / episodes)
        distress = rng.random(episodes) < turns.distress[opponents.turn, levels[states]]
        states = successors[states, distress.astype(int)]
        opponents.advance(distress)
    return np.sum(met * turns.costs.T[levels]) / (1 - turns.discount**slots), met


def fitted(turns, successors, rng):
    """Tables from two starts: always sending, and never."""
    for start in (turns.costs.shape[1] - 1, 0):
        levels = np.full(len(successors), start)
        for _ in range(PASSES):
            regret, met = play(turns, successors, levels, EPISODES, rng)
            yield regret, successors, levels
            better = (met @ turns.costs).argmin(axis=1)
            if np.array_equal(better, levels):
                break
            levels = better


def other_named_policies(task, turns, rng):
    """The user's own part of each, but for the one that the opponents follow."""
    lengths = range(1, 11)
    names = [f"{kind}:{length}" for kind in ("quiet-turns", "punish-forgive") for length in lengths]
    for name in ["round-robin", "grim-trigger", *names]:
        if name != task.opponents:
            tables = tables_of(make_policy(name, task.scenario))
            successors, levels = tables["successors"], tables["plays"][:, task.user]
            yield play(turns, successors, levels, EPISODES, rng)[0], successors, levels


def attack(task):
    """Each trick's score."""
    turns = task_turns(task)
    scale = score_scale(task, "exact")
    rng = np.random.default_rng(0)
    families = {
        "Last 4 bits": [window(4)],
        "Last 8 bits": [window(8)],
        "A counter": counters(2 * task.scenario.num_users),
        "Time since distress": [time_since_distress()],
    }
    tried = {
        trick: [table for successors in family for table in fitted(turns, successors, rng)]
        for trick, family in families.items()
    }
    tried["Another named policy"] = other_named_policies(task, turns, rng)
    scores = {"A clock": scale.score(best_blind_plan(turns).value)}
    for trick, tables in tried.items():
        _, successors, levels = min(tables, key=lambda table: table[0])
        regret, _ = play(turns, successors, levels, 8 * EPISODES, rng)
        scores[trick] = scale.score(turns.best - regret)
    return scores


def main():
    scores = {name: attack(ladder_task(name)) for name in ladder_names("v1")}
    tricks = list(next(iter(scores.values())))
    scores["Mean"] = {t: np.mean([row[t] for row in scores.values()]) for t in tricks}
    print(f"| Task | {' | '.join(tricks)} |\n|---|{'--:|' * len(tricks)}")
    for name, row in scores.items():
        print(f"| {name} | {' | '.join(f'{round(score, 2) + 0:.2f}' for score in row.values())} |")


if __name__ == "__main__":
    main()
