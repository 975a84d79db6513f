"""The built-in policies, by name."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from specshare_baselines._basics.exact import repeated, same_numbers
from specshare_baselines._equilibrium_search.automaton import search
from specshare_baselines._equilibrium_search.automaton.healing import DEFAULT_MISHEAR, find_healing
from specshare_baselines._equilibrium_search.automaton.judging import MAX_VIOLATION_RATE
from specshare_baselines._policies import punishment
from specshare_baselines._policies.finite import FinitePolicy
from specshare_baselines._policies.following import checked_play
from specshare_baselines._policies.index import index_policy
from specshare_baselines._theory.equations import solo_profiles
from specshare_baselines._theory.profiles import best_profile
from specshare_baselines._theory.welfare import Welfare
from specshare_env import PublicPolicy, Scenario, SpecShareError
from specshare_env._arguments.resolving import NOT_PASSED, resolve_policy
from specshare_env._arguments.teams import is_team
from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import check_choice, check_whole
from specshare_env._loading.sources import ScenarioLike

PolicyLike: TypeAlias = str | PublicPolicy | Callable[[Scenario], PublicPolicy]

AUTOMATON = "automaton"
HEALING = "healing"


def _constant(play: Array) -> FinitePolicy:
    return FinitePolicy([play], [(0, 0)])


def best_stationary(scenario: Scenario) -> Array | None:
    """The constant profile with the best welfare that keeps the limit and the minimum shares."""
    welfare = Welfare(scenario)

    def score(payoffs: Array) -> Array:
        fair = welfare.is_met(payoffs / scenario.game.max_payoffs[:, None])
        scores = np.full(len(fair), -np.inf)
        scores[fair] = welfare(payoffs[:, fair])
        return scores

    profile, best = best_profile(scenario, score)
    return None if best == -np.inf else profile


def _stationary(scenario: Scenario) -> FinitePolicy:
    profile = best_stationary(scenario)
    if profile is None:
        raise SpecShareError(
            f"No stationary policy exists for {scenario.name}: no constant profile within the "
            "intermediate limit gives every user its min_share. Lower min_share, or choose "
            "another policy."
        )
    return _constant(profile)


def _round_robin(scenario: Scenario) -> FinitePolicy:
    following = np.roll(np.arange(scenario.num_users), -1)
    return FinitePolicy(solo_profiles(scenario.game.solo_levels), repeated(following, 2))


def _random(scenario: Scenario) -> FinitePolicy:
    counts = np.array(scenario.game.num_levels)[:, None]
    has_level = np.arange(counts.max()) < counts
    return _constant(has_level / counts)


def _best_punish_forgive(scenario: Scenario) -> FinitePolicy:
    length = punishment.best_punishment(scenario).length
    return punishment.punish_forgive(scenario.game, length)


def _small_policies(scenario: Scenario) -> list[FinitePolicy]:
    """The built-in policies that are small automata, from which the search starts."""
    game = scenario.game
    policies = [
        _round_robin(scenario),
        _constant(punishment.top_profile(game)),
        punishment.grim_trigger(game),
    ]
    with suppress(SpecShareError):  # There may be none.
        policies.append(_stationary(scenario))
    longest = search.MOST_NAMED_STATES // game.num_users
    policies += [punishment.quiet_turns(game, length) for length in range(1, longest + 1)]
    policies += [punishment.punish_forgive(game, length) for length in range(1, longest)]
    return policies


@lru_cache(maxsize=64)
def _searched_automaton(scenario: Scenario) -> FinitePolicy | None:
    search.check_size(scenario.game)
    return search.find_automaton(scenario, _small_policies(scenario))


def _automaton(scenario: Scenario) -> FinitePolicy:
    policy = _searched_automaton(scenario)
    if policy is None:
        raise SpecShareError(
            f"No automaton was found for {scenario.name} that is an equilibrium, gives each user "
            f"its min_share, and breaks the limit in at most {MAX_VIOLATION_RATE:.0%} of slots. "
            "The search covers only small automata, so this proves nothing. Lower min_share, "
            "raise the discount, or choose another policy."
        )
    return policy


@lru_cache(maxsize=64)
def _searched_healing(scenario: Scenario, mishear: float) -> FinitePolicy | None:
    search.check_size(scenario.game)
    return find_healing(scenario, mishear)


def _healing(scenario: Scenario, mishear: float = DEFAULT_MISHEAR) -> FinitePolicy:
    policy = _searched_healing(scenario, mishear)
    if policy is None:
        raise SpecShareError(
            f"No automaton was found for {scenario.name} that is an equilibrium, recovers from a "
            "misheard bit, and keeps min_share and the limit in the long run too. The search "
            "covers only small automata, so this proves nothing. Lower min_share, raise the "
            "discount, or choose another policy."
        )
    return policy


_FACTORIES: dict[str, Callable[[Scenario], PublicPolicy]] = {
    "index": index_policy,
    "punish-forgive": _best_punish_forgive,
    "grim-trigger": lambda scenario: punishment.grim_trigger(scenario.game),
    "stationary": _stationary,
    "round-robin": _round_robin,
    "top-power": lambda scenario: _constant(punishment.top_profile(scenario.game)),
    "random": _random,
    AUTOMATON: _automaton,
    HEALING: _healing,
}
POLICIES = tuple(_FACTORIES)
_FAMILIES = {"punish-forgive": punishment.punish_forgive, "quiet-turns": punishment.quiet_turns}


def _named(name: str, scenario: Scenario, mishear: float) -> PublicPolicy:
    if name == HEALING and mishear:
        return _healing(scenario, mishear)
    family, _, length = name.partition(":")
    if family in _FAMILIES and (length or family not in POLICIES):
        given = int(length) if length.isdecimal() else length
        slots = check_whole(f"The length in {family}:L", given, 1, punishment.MAX_LENGTH)
        return _FAMILIES[family](scenario.game, slots)
    check_choice("policy", name, POLICIES)
    return _FACTORIES[name](scenario)


def make_policy(policy: PolicyLike, scenario: ScenarioLike) -> PublicPolicy:
    """Build a named policy for a scenario, or validate a custom policy.

    Args:
        policy: a name in `POLICIES`, "punish-forgive:L", "quiet-turns:L", a `PublicPolicy`, or a
            function from the scenario to one.
        scenario: whatever `load_scenario` takes, such as a preset's name or a task's id.

    Returns:
        The policy. A named one is designed for `scenario.believed`, and "healing" for the `mishear`
        of an environment that has one.
    """
    spec, _ = resolve_policy(scenario, mishear=NOT_PASSED)
    return build_policy(policy, spec.scenario, spec.mishear)


def build_policy(policy: PolicyLike, scenario: Scenario, mishear: float = 0.0) -> PublicPolicy:
    made: object = policy
    if isinstance(policy, str):
        made = _named(policy, scenario.believed, mishear)
    elif callable(policy) and not isinstance(policy, PublicPolicy):
        made = policy(scenario)
    if is_team(made):
        raise SpecShareError(
            "This needs a public policy, whose state it can see, and a team hides its memory. "
            "Give the team's automaton: extract(scenario, team).policy."
        )
    if not isinstance(made, PublicPolicy):
        raise SpecShareError(
            "A policy is a name, an instance of a PublicPolicy subclass, or a function from a "
            f"scenario to one, not {made!r:.60}."
        )
    _try_out(made, scenario)
    return made


def _try_out(policy: PublicPolicy, scenario: Scenario) -> None:
    """Catch common mistakes, since the audit would certify a policy that breaks the contract."""
    bits = np.array([False, True, True])
    start = repeated(policy.start(), len(bits))
    if not same_numbers(np.array(policy.start(), dtype=object).ravel(), start[:, 0]):
        raise SpecShareError(
            "NumPy would round the numbers in the policy's start(). Return an array with a dtype "
            "that holds them."
        )
    answers = []
    for _ in range(3):
        states = start.copy()
        play = checked_play(policy, states, scenario.game)
        after = np.asarray(policy.advance(states, bits))
        if after.shape != start.shape:
            raise SpecShareError(
                f"The policy's advance() turned states of shape {start.shape} into {after.shape}. "
                "It must keep the shape (size, batch)."
            )
        if not same_numbers(states, start):
            raise SpecShareError("The policy changed the states given to it. Return a new array.")
        answers.append((play.tobytes(), repr(after.tolist())))
    if len(set(answers)) > 1:
        raise SpecShareError(
            "The policy answers the same state in different ways. Keep all memory in the state, "
            "and to randomise, return probabilities from play()."
        )
