"""Learners, their evaluation beside the certified answer, benchmarks and sweeps.

Importing this package needs no torch. Training does: install the `train` extra. The
stable-baselines3 adapters are in `specshare_training.sb3`.
"""

from specshare_baselines._agents.extraction.extract import Extraction, extract
from specshare_env._basics.moved import keep_old_paths as _keep_old_paths
from specshare_training._benchmark.benchmark import benchmark
from specshare_training._benchmark.jobs.job import Task
from specshare_training._benchmark.results.results import Results, load_results
from specshare_training._benchmark.suites import generate_tasks
from specshare_training._benchmark.sweep import sweep
from specshare_training._census.census import Census, census
from specshare_training._evaluation.cross_play import CrossPlay, cross_play
from specshare_training._evaluation.deviation import Probe
from specshare_training._evaluation.evaluate import evaluate
from specshare_training._evaluation.score import score
from specshare_training._evaluation.sharing import Score
from specshare_training._frontier.frontier import frontier
from specshare_training._frontier.results import Frontier, FrontierMap
from specshare_training._plots.agents import plot_cross_play, plot_policy, plot_regret
from specshare_training._plots.episode import plot_episode
from specshare_training._plots.frontier import plot_frontier
from specshare_training._plots.site import plot_site
from specshare_training._probe_and_train.fitting import probe, train
from specshare_training._probe_and_train.run_folder import Run, load_run

__all__ = [
    "Census",
    "CrossPlay",
    "Extraction",
    "Frontier",
    "FrontierMap",
    "Probe",
    "Results",
    "Run",
    "Score",
    "Task",
    "benchmark",
    "census",
    "cross_play",
    "evaluate",
    "extract",
    "frontier",
    "generate_tasks",
    "load_results",
    "load_run",
    "plot_cross_play",
    "plot_episode",
    "plot_frontier",
    "plot_policy",
    "plot_regret",
    "plot_site",
    "probe",
    "score",
    "sweep",
    "train",
]

_keep_old_paths(__name__, {"_jobs.job": "_benchmark.jobs.job"})
