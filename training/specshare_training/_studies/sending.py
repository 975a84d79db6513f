"""The picture of when a trained deviator sends."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from specshare_baselines.internal import (
    Players,
    as_actor,
    evaluation_generator,
    make_players,
    rollout,
)
from specshare_env.internal import Array, Matchup, observer_of, resolve_matchup, show_power
from specshare_training._basics.axes import literal, panels, shared_legend
from specshare_training._runs.folder import Run

_SLOTS = 24


class Seat:
    """A deviator in one episode of `rollout`."""

    def __init__(self, deviator: Any, matchup: Matchup, opponents: Players) -> None:
        self._user = matchup.user
        self._observer = observer_of(matchup, opponents)
        self._actor = as_actor(deviator, self._observer, matchup)

    def play(self, states: Array, levels: Array) -> None:
        levels[self._user] = self._actor(self._observer.observe(states))

    def hear(self, step: Any) -> None:
        self._observer.record(step.distress, step.levels[self._user])


def _episode(run: Run, matchup: Matchup) -> list[Any]:
    """The first steps of a fresh episode."""
    policy = make_players(matchup.opponents, matchup)
    seat = Seat(run.models[0], matchup, policy)

    def deviate(slot: int, states: Array, levels: Array) -> None:
        seat.play(states, levels)

    steps = []
    rng = evaluation_generator(run.seed)
    for step in islice(rollout(run.scenario.game, policy, 1, rng, deviate), _SLOTS):
        seat.hear(step)
        steps.append(step)
    return steps


def _draw(axes: Any, run: Run) -> None:
    matchup = resolve_matchup(run)
    user = matchup.user
    steps = _episode(run, matchup)
    slots = np.arange(len(steps))
    asked = np.array([step.prescribed[user, 0] for step in steps])
    chosen = np.array([step.levels[user, 0] for step in steps])
    distress = np.array([step.distress[0] for step in steps])
    powers = run.scenario.game.power_levels[user]

    axes.bar(slots, asked, width=1, color="C2", alpha=0.25, label="what the policy asks")
    axes.bar(slots, chosen, width=0.45, color="C0", label="what the learner sends")
    above = np.full(distress.sum(), len(powers) - 0.5)
    axes.plot(slots[distress], above, "v", color="C3", label="distress")
    axes.axhline(run.result["constant_level"], color="0.3", ls="--", label="best constant")

    gains = f"gains {run.result['gain']:+.3f}, the best constant {run.result['constant_gain']:+.3f}"
    title = f"{run.scenario.name}, user {user}: {run.settings.learner} {gains}"
    axes.set_title(literal(title), fontsize=10)
    labels = [show_power(run.scenario.game, power, 3) for power in powers]
    axes.set_yticks(range(len(powers)), labels)
    axes.set(xlabel="slot", ylabel="power", ylim=(0, len(powers)))
    axes.grid(False)


def sending_picture(runs: Sequence[Run]) -> Any:
    """A panel for each evaluated run, with the start of one episode."""
    figure, grid = panels(len(runs), 1, 8, 0.5 + 2.1 * len(runs))
    for axes, run in zip(grid.flat, runs, strict=True):
        _draw(axes, run)
    shared_legend(figure)
    return figure
