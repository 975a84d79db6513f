"""The census's picture: each learned gain against the certified one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from specshare_baselines.internal import INCENTIVE_CONDITIONS, PROFITABLE
from specshare_training._basics.axes import MARKERS, literal, panels, shared_legend
from specshare_training._census.drawing import HOLDS
from specshare_training._census.verdicts import Case

_TICKS = [0, 0.001, 0.01, 0.1, 1]


def gains_picture(cases: Sequence[Case]) -> Any:
    learners = list(cases[0]["probes"])
    figure, [row] = panels(1, len(learners), max(3.7 * len(learners), 6), 4.6)
    for axes, learner in zip(row, learners, strict=True):
        axes.plot(_TICKS, _TICKS, color="0.3", linewidth=0.8, label="all of the gain")
        axes.axhspan(-1, PROFITABLE, color="0.5", alpha=0.1, linewidth=0, label="none found")
        for number, failing in enumerate((*INCENTIVE_CONDITIONS, HOLDS)):
            if own := [case for case in cases if case["failing"] == failing]:
                low, high = np.transpose([case["certified_gain"] for case in own])
                gains = np.maximum([case["probes"][learner]["gain"] for case in own], 0)
                label = "the theorem holds" if failing == HOLDS else f"{failing} fails"
                style = {"color": f"C{number}", "markerfacecolor": "none", "markersize": 5}
                axes.plot(low, gains, MARKERS[number], label=label, **style)
                axes.hlines(gains, low, high, color=f"C{number}", linewidth=0.6)
        for scale, axis in ((axes.set_xscale, axes.xaxis), (axes.set_yscale, axes.yaxis)):
            scale("symlog", linthresh=PROFITABLE, linscale=0.5)
            axis.set_ticks(_TICKS, [f"{tick:g}" for tick in _TICKS])
        axes.set(xlim=(-3e-4, 1), ylim=(-3e-4, 1), xlabel="certified gain (shares)")
        axes.set_title(literal(f"{learner}\n{cases[0]['probes'][learner]['saw']}"), fontsize=10)
    row[0].set_ylabel("learned gain (a loss is drawn as 0)")
    shared_legend(figure, columns=3 + (len(learners) > 1))
    return figure
