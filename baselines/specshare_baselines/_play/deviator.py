"""`SpecShare/Deviator-v0`: one user against a public policy, single and natively batched."""

from typing import Any

from gymnasium.vector import AutoresetMode, VectorEnv

from specshare_baselines._policies.named import PolicyLike, make_policy
from specshare_baselines._policies.running import fastest_follower
from specshare_env import PublicPolicy, Scenario
from specshare_env.internal import (
    DEFAULT_MAX_CYCLES,
    DEFAULT_WINDOW,
    Array,
    Observer,
    OneUserBatch,
    OneUserEnv,
    ScenarioLike,
    check_user,
    check_whole,
    entry_point,
    keep_roles,
    own_levels,
    roles_of,
    usual,
)

_NO_END = -1  # What Gymnasium takes as `max_episode_steps` for no time limit.


def deviator_observer(
    scenario: Scenario,
    user: int,
    opponents: PublicPolicy,
    observation: str,
    window: int,
    clock: int | None,
    last_action: bool,
) -> Observer:
    levels = scenario.game.num_levels[check_user(user, scenario.num_users)]
    return Observer(observation, window, opponents, clock, own_levels(last_action, levels))


def _settle(
    env: object, source: ScenarioLike, user: int, opponents: PolicyLike, view: dict[str, Any]
) -> tuple[Scenario, int, PublicPolicy, Observer]:
    """What a constructor's arguments come to. `env` keeps its roles, to stand for them later."""
    roles = roles_of(source, user, opponents, **view)
    keep_roles(env, roles)
    policy = make_policy(roles.opponents, roles.scenario)
    observer = deviator_observer(roles.scenario, roles.user, policy, **roles.view)
    return roles.scenario, roles.user, policy, observer


class DeviatorEnv(OneUserEnv):
    """One user chooses its power freely, while the others follow a public policy.

    - Action: the index of one of the user's power levels; 0 is silence.
    - Observation, by default a function of the public bits alone. "signal" is the last distress
      bit, and 0 after a reset. "history" is the last `window` bits, newest first: +1 distress,
      -1 quiet, 0 before the start. "schedule" is the last bit, then the features of the opponents'
      state: for the index policy the active user, one-hot, and the promises.
    - Reward: the user's payoff in the slot. The game's payoff is `(1 - d) * sum d^t reward(t)`.
    - End: never terminated; truncated after `max_cycles` slots. Infos are empty.

    Args:
        scenario: whatever `load_scenario` takes, such as a preset's name or a task's id.
        user: the deviator's number, from 0.
        opponents: a policy's name, a `PublicPolicy`, or a function from the scenario to one.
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
        user: int = usual(0),
        opponents: PolicyLike = usual("index"),
        observation: str = usual("signal"),
        *,
        window: int = usual(DEFAULT_WINDOW),
        clock: int | None = None,
        last_action: bool = False,
        max_cycles: int | None = DEFAULT_MAX_CYCLES,
        render_mode: str | None = None,
    ) -> None:
        view = {"observation": observation, "window": window, "clock": clock}
        view["last_action"] = last_action
        scenario, user, policy, observer = _settle(self, scenario, user, opponents, view)
        self._follower = fastest_follower(policy, scenario.game)
        super().__init__(scenario, user, self._follower, observer, max_cycles, render_mode)


# Stored specs hold this path, so it must not move.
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
        user: int = usual(0),
        opponents: PolicyLike = usual("index"),
        observation: str = usual("signal"),
        *,
        num_envs: int = 1,
        window: int = usual(DEFAULT_WINDOW),
        clock: int | None = None,
        last_action: bool = False,
        max_cycles: int | None = DEFAULT_MAX_CYCLES,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
    ) -> None:
        if max_episode_steps == _NO_END:
            max_cycles = None
        elif max_episode_steps is not None:
            max_cycles = max_episode_steps

        view = {"observation": observation, "window": window, "clock": clock}
        view["last_action"] = last_action
        scenario, user, policy, observer = _settle(self, scenario, user, opponents, view)
        copies = check_whole("num_envs", num_envs)
        self._follower = fastest_follower(policy, scenario.game, copies)
        super().__init__(
            user,
            self._follower,
            observer,
            scenario,
            copies,
            max_cycles,
            autoreset_mode,
            render_mode,
        )
