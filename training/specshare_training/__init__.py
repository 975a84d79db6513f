"""Learners, their evaluation beside the certified answer, benchmarks and sweeps.

Importing this package needs no torch. Training does: install the `train` extra. The
stable-baselines3 adapters are in `specshare_training.sb3`.
"""

from specshare_training._benchmark import benchmark
from specshare_training._evaluation import Probe, evaluate
from specshare_training._frontier import Frontier, frontier
from specshare_training._jobs import Task
from specshare_training._plots import plot_episode, plot_frontier
from specshare_training._results import Results, load_results
from specshare_training._runs import Run, load_run
from specshare_training._scoring import Score, score
from specshare_training._sweep import sweep
from specshare_training._training import probe, train

__all__ = [
    "Frontier",
    "Probe",
    "Results",
    "Run",
    "Score",
    "Task",
    "benchmark",
    "evaluate",
    "frontier",
    "load_results",
    "load_run",
    "plot_episode",
    "plot_frontier",
    "probe",
    "score",
    "sweep",
    "train",
]
