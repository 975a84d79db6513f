"""`better-reply`: a `ReplyingUser` for each user, joined only by the public environment.

The learning rule is in `user.py`. This file only passes levels, bits and rewards along.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from specshare_baselines import FinitePolicy
from specshare_env import Scenario, SpecShareError, sharing_v0
from specshare_training._basics.config import PATH_POINTS, Learned, Point, Settings, TrainingConfig
from specshare_training._learners.curve import path_point
from specshare_training._learners.replies.states import COPIES_UNDER_NOISE, cycles
from specshare_training._learners.replies.user import ReplyingUser, epoch_steps
from specshare_training._learners.tables.base import TableLearner

_ROUNDING = 5e-4  # Shares are shown to three places.


def make_users(config: TrainingConfig) -> list[ReplyingUser]:
    """Each has a generator of its own."""
    scenario = config.scenario
    return [
        ReplyingUser(
            number=number,
            users=scenario.num_users,
            levels=levels,
            discount=scenario.discount,
            copies=config.settings.num_envs,
            tolerance=config.settings.hyperparameters["tolerance"],
            min_share=scenario.min_share[number],
            rng=np.random.default_rng([config.seed, number + 1]),
        )
        for number, levels in enumerate(scenario.game.num_levels)
    ]


def _joint_policy(users: list[ReplyingUser]) -> FinitePolicy:
    cycle = users[0].best.cycle  # All have picked the same epoch.
    plays = np.column_stack([user.best.table for user in users])
    return FinitePolicy(plays, cycle.successors)


class BetterReply(TableLearner):
    about = "users improve their tabular policies in turn, each from its own reward"
    observations = ("signal",)
    steps = 1_000_000
    hyperparameters: ClassVar[dict[str, Any]] = {"tolerance": 0.002}

    def check(self, settings: Settings, scenario: Scenario) -> None:
        menu = cycles(settings.clock or 1, settings.num_envs)
        states = max(len(cycle.phases) for cycle in menu)
        least = states * (COPIES_UNDER_NOISE if scenario.fading else 1)
        if settings.num_envs < least:
            raise SpecShareError(
                "There are too few parallel environments to cover every state. Raise num_envs to "
                f"at least {least}."
            )
        self.check_steps(settings, settings.num_envs * epoch_steps(scenario.num_users))

    def unmet(self, scenario: Scenario, shares: Sequence[float]) -> list[str]:
        found = []
        if scenario.target is not None:
            found.append(
                f"better-reply ignores the target of {scenario.name}: its users aim at equal "
                "shares. The index policy aims at a target."
            )

        got_and_due = zip(shares, scenario.min_share, strict=True)
        short = [
            f"user {user} gets {share:.3f} instead of {least:g}"
            for user, (share, least) in enumerate(got_and_due)
            if share < least - _ROUNDING
        ]
        if short:
            found.append(
                f"better-reply found no equilibrium that meets min_share: on {scenario.name} "
                f"{', '.join(short)}. Raise steps, or try the policy `automaton`."
            )
        return found

    def learn(self, config: TrainingConfig) -> Learned:
        scenario = config.scenario
        settings = config.settings
        steps = epoch_steps(scenario.num_users)
        epoch_slots = steps * settings.num_envs
        epochs = settings.steps // epoch_slots
        path_epochs = np.linspace(1, epochs, PATH_POINTS).astype(int)
        path: list[Point] = []

        games = sharing_v0.vector_env(scenario, settings.num_envs, max_cycles=None)
        games.reset(seed=config.seed)
        users = make_users(config)
        plays = [user.play(settings.clock or 1, epochs) for user in users]
        levels = [next(play) for play in plays]

        for epoch in range(1, epochs + 1):
            for _ in range(steps):
                observations, rewards, *_ = games.step(np.column_stack(levels))
                for number, play in enumerate(plays):
                    bits = observations[:, number, 0]  # The bit is all that `signal` has.
                    levels[number] = play.send((bits, rewards[:, number]))

            slots = epoch * epoch_slots
            if epoch in path_epochs:
                path += path_point(slots, scenario, _joint_policy(users))
            if config.progress:
                config.progress(slots)
        return Learned.along([_joint_policy(users)], path, slots)
