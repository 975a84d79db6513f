"""`SpecShare/Deviator-v0`: one user against a public policy, single and natively batched."""

from typing import Any

from gymnasium.vector import AutoresetMode, VectorEnv

from specshare_baselines._agents.teams.players import PolicyOrTeam, make_players
from specshare_baselines._environments.opponents import fastest_follower
from specshare_baselines._policies.following import Follower
from specshare_env._arguments.loading import ScenarioLike
from specshare_env._arguments.resolving import NOT_PASSED, resolve_matchup
from specshare_env._basics.arrays import Array
from specshare_env._basics.errors import check_whole
from specshare_env._environments.one_user import OneUserBatch, OneUserEnv
from specshare_env._environments.time_limits import entry_point
from specshare_env._tasks.specs import Matchup

_NO_END = -1  # What Gymnasium takes as `max_episode_steps` for no time limit.


def _opponents_of(matchup: Matchup, copies: int) -> Follower:
    policy = make_players(matchup.opponents, matchup)
    return fastest_follower(policy, matchup.scenario.game, copies)


class DeviatorEnv(OneUserEnv):
    """One user chooses its power freely, while the others follow a public policy.

    - Action: the index of one of the user's power levels; 0 is silence.
    - Observation, by default a function of the public bits alone. "signal" is the last distress
      bit, and 0 after a reset. "history" is the last `window` bits, newest first: +1 distress,
      -1 quiet, 0 before the start. "schedule" is the last bit, then the features of the opponents'
      state: for the index policy the active user, one-hot, and the promises.
    - Reward: the user's payoff in the slot. The game's payoff is `(1 - d) * sum d^t reward(t)`.
    - End: never terminated; truncated after `max_cycles` slots. Infos are empty, except
      that an environment of the ladder ends with its `score` and `regret`.

    Args:
        scenario: whatever `load_scenario` takes, such as a preset's name or a task's id.
        user: the deviator's number, from 0.
        opponents: a policy's name, a `PublicPolicy`, a function from the scenario to one, or a
            team. The environment plays copies of a team's agents.
        observation: "signal", "history" or "schedule".
        window: the length of the history.
        clock: a period P. The slot's number modulo P is then appended, one-hot.
        last_action: append the user's own last level, one-hot. It is all zeros after a reset.
        max_cycles: slots in an episode, or None for no end.
        render_mode: "ansi", "rgb_array", "human" or None.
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
        **view: Any,
    ) -> None:
        matchup = resolve_matchup(
            scenario,
            user,
            opponents,
            max_cycles=max_cycles,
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

    Autoreset is "next-step", or "same-step" with `final_obs` in the infos. `max_episode_steps` is
    Gymnasium's name for `max_cycles`, and takes its place.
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
