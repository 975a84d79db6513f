"""Learners, their evaluation beside the certified answer, benchmarks and sweeps.

Importing this package needs no torch. Training does: install the `train` extra. The
stable-baselines3 adapters are in `specshare_training.sb3`.
"""

from specshare_baselines._evaluation.deviation import Probe
from specshare_baselines._evaluation.sharing import Score
from specshare_baselines._teams.cross_play import CrossPlay, cross_play
from specshare_baselines._teams.extraction import Extraction, extract
from specshare_training._census.census import Census, census
from specshare_training._jobs.job import Task
from specshare_training._measuring.deviators import evaluate
from specshare_training._measuring.sharing import score
from specshare_training._reports.agents import plot_cross_play, plot_policy, plot_regret
from specshare_training._reports.results import Results, load_results
from specshare_training._runs.fitting import probe, train
from specshare_training._runs.folder import Run, load_run
from specshare_training._studies.benchmark import benchmark
from specshare_training._studies.frontier import Frontier, FrontierMap, frontier
from specshare_training._studies.generating import generate_tasks
from specshare_training._studies.plots import plot_episode, plot_frontier
from specshare_training._studies.site_map import plot_site
from specshare_training._studies.sweep import sweep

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
