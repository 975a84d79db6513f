"""`better-reply`: one `ReplyingUser` for each user, joined only by the public environment."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from specshare_baselines import FinitePolicy
from specshare_baselines.internal import path_point
from specshare_env import Scenario, SpecShareError, sharing_v0
from specshare_training._basics.config import PATH_POINTS, Learned, Point, Settings, TrainingConfig
from specshare_training._learners.replies.states import cycles
from specshare_training._learners.replies.user import ReplyingUser, epoch_steps
from specshare_training._learners.tables.base import TableLearner

_ROUNDING = 5e-4  # Shares are shown to three places.


def make_users(config: TrainingConfig) -> list[ReplyingUser]:
    """Each has a generator of its own."""
    scenario, settings = config.scenario, config.settings
    shared = scenario.discount, settings.num_envs, settings.hyperparameters["tolerance"]
    rngs = [np.random.default_rng([config.seed, user + 1]) for user in range(scenario.num_users)]
    return [
        ReplyingUser(user, scenario.num_users, levels, *shared, rngs[user])
        for user, levels in enumerate(scenario.game.num_levels)
    ]


def _joint_policy(users: list[ReplyingUser]) -> FinitePolicy:
    plays = np.column_stack([user.best[1] for user in users])
    return FinitePolicy(plays, users[0].best[0].successors)


class BetterReply(TableLearner):
    about = "users who take turns to improve their tables, from their own rewards"
    observations, steps = ("signal",), 1_000_000
    hyperparameters: ClassVar[dict[str, Any]] = {"tolerance": 0.002}

    def check(self, settings: Settings, scenario: Scenario) -> None:
        states = max(len(cycle.phases) for cycle in cycles(settings.clock or 1))
        if settings.num_envs < states:
            raise SpecShareError(f"Each state needs a copy. Raise num_envs to at least {states}.")
        self.check_steps(settings, settings.num_envs * epoch_steps(scenario.num_users))

    def unmet(self, scenario: Scenario, shares: Sequence[float]) -> list[str]:
        found = []
        if scenario.target is not None:
            found.append(
                f"better-reply ignores the target of {scenario.name}: its users aim at equal "
                "shares. The index policy aims at a target."
            )
        short = [
            f"user {user} gets {share:.3f} in place of {least:g}"
            for user, (share, least) in enumerate(zip(shares, scenario.min_share, strict=True))
            if share < least - _ROUNDING
        ]
        if short:
            found.append(
                f"better-reply ignores min_share, and on {scenario.name} {', '.join(short)}. "
                "The learner equilibrium aims to keep it."
            )
        return found

    def learn(self, config: TrainingConfig) -> Learned:
        scenario, settings, users = config.scenario, config.settings, make_users(config)
        steps = epoch_steps(scenario.num_users)
        epochs, path = settings.steps // (steps * settings.num_envs), list[Point]()
        games = sharing_v0.vector_env(scenario, settings.num_envs, max_cycles=None)
        games.reset(seed=config.seed)
        plays = [user.play(settings.clock or 1, epochs) for user in users]
        levels, marks = list(map(next, plays)), np.linspace(1, epochs, PATH_POINTS).astype(int)
        for epoch in range(1, epochs + 1):
            for _ in range(steps):
                seen, rewards, *_ = games.step(np.column_stack(levels))
                for at, play in enumerate(plays):
                    levels[at] = play.send((seen[:, at, 0], rewards[:, at]))
            slots = epoch * steps * settings.num_envs
            if epoch in marks:
                path += path_point(slots, scenario, _joint_policy(users))
            if config.progress:
                config.progress(slots)
        return Learned.along([_joint_policy(users)], path, slots)
