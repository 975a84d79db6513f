"""Timing that stays meaningful on a busy machine, and the table of ratios that the scripts print.

Times are the CPU time of this process, so waiting for a core does not count. Runs that are compared
take turns, so a change in the machine's speed affects all of them.
"""

import time

import numpy as np


def timed(function, *arguments, **keywords):
    """Call the function, and return the CPU seconds that it took and its result."""
    began = time.process_time()
    result = function(*arguments, **keywords)
    return time.process_time() - began, result


def interleaved_rates(runs, rounds):
    """Steps per CPU second, as (runs, rounds). Each run returns its number of steps."""
    measured = [[timed(run) for run in runs] for _ in range(rounds)]
    seconds, steps = np.transpose(measured)
    return steps / seconds


def compare_rates(comparisons, rounds):
    """Print a table of median rates and ratios, and exit with an error if a ratio misses.

    A comparison is a name, our run, and a list of peers. A peer is a name, a run, and the least
    ratio of our rate to the peer's, or None if the ratio is only reported.
    """
    print("| Ours | Steps/s | Peer | Ratio | Target |\n|---|--:|---|--:|--:|")
    missed = []
    for name, run, peers in comparisons:
        ours, *theirs = interleaved_rates([run, *(peer_run for _, peer_run, _ in peers)], rounds)
        opening = f"{name} | {np.median(ours):,.0f}"
        for (peer, _, target), rates in zip(peers, theirs, strict=True):
            ratio = np.median(ours / rates)
            print(f"| {opening} | {peer} | {ratio:.2f} | {target or ''} |", flush=True)
            opening = " | "
            if target is not None and ratio < target:
                missed.append(f"{name} runs at {ratio:.2f} times {peer}, under {target}")
    finish(missed)


def finish(missed):
    """Exit, with an error that lists the missed targets if there are any."""
    if missed:
        raise SystemExit("\n".join(["Missed targets:", *missed]))
