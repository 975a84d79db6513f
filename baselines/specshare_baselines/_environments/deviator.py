"""`SpecShare/Deviator-v0`: one user against a public policy, single and natively batched."""

from typing import Any

from gymnasium.vector import AutoresetMode, VectorEnv

from specshare_baselines._agents.teams.players import PolicyOrTeam, make_players
from specshare_baselines._environments.opponents import fastest_follower
from specshare_baselines._policies.following import Follower
from specshare_baselines._policies.own_copies import OwnCopies
from specshare_env import PublicPolicy
from specshare_env._arguments.resolving import NOT_PASSED, resolve_matchup
from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import check_whole
from specshare_env._environments.one_user import OneUserBatch, OneUserEnv
from specshare_env._environments.time_limits import entry_point
from specshare_env._loading.sources import ScenarioLike
from specshare_env._tasks.specs import Matchup

_NO_END = -1  # What Gymnasium takes as `max_episode_steps` for no time limit.


def _opponents_of(matchup: Matchup, copies: int) -> Follower:
    policy = make_players(matchup.opponents, matchup)
    if matchup.mishear and isinstance(policy, PublicPolicy):
        return OwnCopies(policy, copies or 1, matchup.scenario.game, matchup.user)
    return fastest_follower(policy, matchup.scenario.game, copies)


class DeviatorEnv(OneUserEnv):
    """A single-agent environment: one user chooses freely, and the others follow a fixed policy.

    - Action: the index of one of the user's power levels. Level 0 is silence.
    - Observation: "signal" is the last distress signal, and 0 after a reset. "history" is the last
      `window` signals, newest first, as +1 for distress, -1 for quiet and 0 before the start.
      "schedule" is the last signal followed by the features of the policy's state. For the index
      policy, those are the active user, one-hot, and the continuation payoffs.
    - Reward: the user's payoff in the time slot. The return is `(1 - d) * sum d^t reward(t)`.
    - Episode end: the episode never terminates, and is truncated after `max_cycles` steps. Infos
      are empty, except that a single-agent task ends with its `score` and `regret`.

    If `scenario` is an id or an environment, its settings are used for the keywords that you do
    not pass. Otherwise the defaults below apply.

    Args:
        scenario: anything that `load_scenario` accepts, such as a preset's name or a task's id.
        user: the deviator's number, counted from 0. The default is 0.
        opponents: a policy's name, a `PublicPolicy`, a function from the scenario to a policy, or
            a team. The default is "index". A team observes what `scenario` shows, whatever the
            keywords show the deviator.
        observation: "signal" (the default), "history" or "schedule".
        window: the length of the history. The default is 16.
        clock: a period P, to append the number of the time slot modulo P, one-hot. The default is
            None, for no clock.
        last_action: whether to append the user's previous action, one-hot. The default is False.
        max_cycles: the steps in an episode, or None for no limit. The default is 200.
        render_mode: "ansi", "rgb_array", "human" or None.
        mishear: the probability that a user hears a signal wrongly. The default is 0. Each user,
            including the deviator, then follows the signals that it heard, and "schedule" shows
            the state that the deviator's signals imply.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "default",
        user: int = NOT_PASSED,
        opponents: PolicyOrTeam = NOT_PASSED,
        observation: str = NOT_PASSED,
        *,
        window: int = NOT_PASSED,
        clock: int | None = NOT_PASSED,
        last_action: bool = NOT_PASSED,
        max_cycles: int | None = NOT_PASSED,
        render_mode: str | None = None,
        mishear: float = NOT_PASSED,
        **view: Any,
    ) -> None:
        matchup = resolve_matchup(
            scenario,
            user,
            opponents,
            max_cycles=max_cycles,
            mishear=mishear,
            observation=observation,
            window=window,
            clock=clock,
            last_action=last_action,
            **view,
        )
        super().__init__(matchup, _opponents_of(matchup, copies=0), render_mode)


# Stored specs hold this path. If it moves, list the old one in the package's __init__.py.
registered_env = entry_point(DeviatorEnv)


# skrl recognises a batch only by its direct bases.
class DeviatorVectorEnv(OneUserBatch, VectorEnv[Array, Array, Array]):
    """`num_envs` copies of `DeviatorEnv` in NumPy; this is what `gymnasium.make_vec` builds.

    `autoreset_mode` is "next-step", or "same-step" with `final_obs` in the infos.
    `max_episode_steps` is Gymnasium's name for `max_cycles`, and overrides it.
    """

    def __init__(
        self,
        scenario: ScenarioLike = "default",
        user: int = NOT_PASSED,
        opponents: PolicyOrTeam = NOT_PASSED,
        observation: str = NOT_PASSED,
        *,
        num_envs: int = 1,
        window: int = NOT_PASSED,
        clock: int | None = NOT_PASSED,
        last_action: bool = NOT_PASSED,
        max_cycles: int | None = NOT_PASSED,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        mishear: float = NOT_PASSED,
        **view: Any,
    ) -> None:
        if max_episode_steps == _NO_END:
            max_cycles = None
        elif max_episode_steps is not None:
            max_cycles = max_episode_steps

        matchup = resolve_matchup(
            scenario,
            user,
            opponents,
            max_cycles=max_cycles,
            mishear=mishear,
            observation=observation,
            window=window,
            clock=clock,
            last_action=last_action,
            **view,
        )
        copies = check_whole("num_envs", num_envs)
        super().__init__(
            matchup, _opponents_of(matchup, copies), copies, autoreset_mode, render_mode
        )
