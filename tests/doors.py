"""The private names that several test files need, so that a change to one is repaired only here.

Use a public name wherever one will do. A test of a private algorithm against an independent
answer imports that algorithm itself.
"""

import typer

from specshare_baselines._agents.policy_agent import PartPlayer
from specshare_baselines._basics import estimates
from specshare_baselines._jax import jax_deviator
from specshare_baselines._task_environments import scale
from specshare_baselines._task_environments.ground_truth import ground_truth
from specshare_env._arguments.resolving import resolve_game, resolve_matchup
from specshare_training._benchmark import benchmark
from specshare_training._benchmark.entrants import entrant_jobs
from specshare_training._benchmark.jobs import job
from specshare_training._benchmark.rules import SUITES
from specshare_training._benchmark.suites import track_tasks
from specshare_training._census.verdicts import census_table
from specshare_training._cli import app, main
from specshare_training._learners.settings import make_settings
from specshare_training._paper.claims import claims_table

__all__ = [
    "census_table",
    "claims_table",
    "ground_truth",
    "jax_deviator",
    "main",
    "make_settings",
    "track_tasks",
]

COMMANDS = typer.main.get_command(app).commands


def jax_game(scenario, **keywords):
    """What `sharing_v0.jaxmarl_env` wraps. It needs no JaxMARL, as `jax_deviator` no gymnax."""
    from specshare_env._jax.game import SharingGame

    return SharingGame(resolve_game(scenario, **keywords))


def batch_player(policy, user):
    """As `PolicyAgent`, but for a whole batch of episodes in one call."""
    return PartPlayer(policy, user, None)


def score_scale(task, suite):
    return scale.score_scale(resolve_matchup(task), SUITES[suite].one_user.constants)


def broken_rule(task, suite):
    return scale.broken_rule(resolve_matchup(task), SUITES[suite].one_user.constants)


def planned_settings(learner, tasks, seeds=1, **view):
    """Those of each job that `benchmark` would run, without the training."""
    return [job.entry.settings for job in entrant_jobs(learner, tasks, range(seeds), view)]


def drop_reference_rows(monkeypatch):
    monkeypatch.setattr(benchmark, "references", lambda task: ())


def cap_default_episodes(monkeypatch, count):
    monkeypatch.setattr(estimates, "_MOST_EPISODES", count)


def set_budget(monkeypatch, slots):
    monkeypatch.setattr(job, "BUDGET", slots)


def replace_tracks(monkeypatch, tasks_of):
    """For a command, or a test of `track`. Otherwise give `benchmark` its `tasks`."""
    monkeypatch.setattr(benchmark, "track_tasks", tasks_of)
