"""Printing the result of a trained deviator or population."""

from specshare_training._basics.config import Settings
from specshare_training._cli.output import show
from specshare_training._evaluation.deviation import Probe
from specshare_training._evaluation.sharing import Score
from specshare_training._probe_and_train.run_report import trained_report


def show_result(result: Probe | Score, settings: Settings) -> None:
    show(trained_report(result, settings))
