"""Plot the power levels that a trained deviator chooses during an episode."""

from collections.abc import Sequence
from itertools import islice
from typing import Any, cast

import numpy as np

from specshare_baselines._agents.actor import as_actor
from specshare_baselines._agents.teams.players import Players, make_players
from specshare_baselines._simulation.rollout import Seat, rollout
from specshare_env._environments.one_user import observer_of
from specshare_env._game.stage import show_power
from specshare_env._tasks.specs import Matchup
from specshare_training._evaluation.deviation import evaluation_generator
from specshare_training._plots.axes import literal, panels, shared_legend
from specshare_training._probe_and_train.run_folder import Run

_SLOTS = 24


def seat_of(deviator: Any, matchup: Matchup, opponents: Players) -> Seat:
    observer = observer_of(matchup, opponents)
    return Seat(matchup.user, as_actor(deviator, observer, matchup), observer)


def _draw(axes: Any, run: Run) -> None:
    matchup = cast(Matchup, run.__game_spec__())
    user = matchup.user
    policy = make_players(matchup.opponents, matchup)
    seat = seat_of(run.models[0], matchup, policy)
    rng = evaluation_generator(run.seed)
    episode = rollout(run.scenario.game, policy, 1, rng, seat, run.mishear)
    steps = list(islice(episode, _SLOTS))
    slots = np.arange(len(steps))
    asked = np.array([step.prescribed[user, 0] for step in steps])
    chosen = np.array([step.levels[user, 0] for step in steps])
    distress = np.array([step.distress[0] for step in steps])
    powers = run.scenario.game.power_levels[user]

    axes.bar(slots, asked, width=1, color="C2", alpha=0.25, label="prescribed by the policy")
    axes.bar(slots, chosen, width=0.45, color="C0", label="chosen by the learner")
    above = np.full(distress.sum(), len(powers) - 0.5)
    axes.plot(slots[distress], above, "v", color="C3", label="distress")
    axes.axhline(run.result["constant_level"], color="0.3", ls="--", label="best constant")

    gains = f"gains {run.result['gain']:+.3f} (best constant: {run.result['constant_gain']:+.3f})"
    title = f"{run.scenario.name}, user {user}: {run.settings.learner} {gains}"
    axes.set_title(literal(title), fontsize=10)
    labels = [show_power(run.scenario.game, power, 3) for power in powers]
    axes.set_yticks(range(len(powers)), labels)
    axes.set(xlabel="time slot", ylabel="power", ylim=(0, len(powers)))
    axes.grid(False)


def sending_picture(runs: Sequence[Run]) -> Any:
    """A panel for each evaluated run, with the start of one episode."""
    figure, grid = panels(len(runs), 1, 8, 0.5 + 2.1 * len(runs))
    for axes, run in zip(grid.flat, runs, strict=True):
        _draw(axes, run)
    shared_legend(figure)
    return figure
