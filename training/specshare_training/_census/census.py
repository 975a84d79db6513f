"""A census: draw scenarios, audit each, and train learners as the user who can gain most.

Theorem 1 says that nobody gains by deviating while its conditions hold. The census tests
each condition alone. The audit says whether breaking it opens a profit, and the learners
show whether that profit can be found from play.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from specshare_baselines._basics.files import write_file
from specshare_baselines._basics.progress import report_progress
from specshare_env import SpecShareError, load_scenario
from specshare_env._basics.errors import check_whole
from specshare_env._scenario.fields import is_list
from specshare_env._scenario.template import template
from specshare_env._tasks.specs import ObservationSpec
from specshare_training._basics import storage
from specshare_training._benchmark.entrants import deviator_job
from specshare_training._benchmark.jobs.entries import Certificate, Training
from specshare_training._benchmark.jobs.job import BUDGET, Job, Task
from specshare_training._benchmark.jobs.record import Record
from specshare_training._benchmark.jobs.runner import records_of
from specshare_training._benchmark.jobs.store import one_run
from specshare_training._census.drawing import HOLDS, MOST_USERS, Drawn, Fading, draw_case
from specshare_training._census.verdicts import (
    Case,
    census_table,
    finding,
    reasons_to_look,
    tidy_rows,
)
from specshare_training._plots.axes import save_figure
from specshare_training._plots.census import gains_picture

_RESULT_FILE = "census.json"
_ROWS_FILE = "census.csv"
_PICTURE_FILE = "census.png"
FILES = (_RESULT_FILE, _ROWS_FILE, _PICTURE_FILE)


@dataclass(frozen=True)
class Census:
    """All as JSON data.

    Attributes:
        seed: of the scenarios and of the learners.
        steps: each learner's budget of slots for each case.
        table: the answer as rows of text, with a header. It has a row for each failing condition.
        cases: for each scenario, its `name`, its keys as `scenario`, `theorem_holds`, the `failing`
            condition, its `distance` from that boundary ("near", "far", or None for `detectable`),
            the deviating `user`, that user's `certified_gain` and `constant_gain` (the best
            constant level's), the audit's `finding`, and `probes`: each learner's `Probe` by its
            name. Also by name, `slots` has what each really played (None if unknown), and `given`
            what it had, as in a benchmark. The case's `doubts` say why it deserves a look, each
            with the command that shows it.
    """

    seed: int
    steps: int
    table: list[list[str]]
    cases: list[dict[str, Any]]


def census(
    count: int = 28,
    *,
    users: int | Sequence[int] = (2, 3),
    algo: str | Sequence[str] = "history-tree",
    margin: float | Sequence[float] = 0.0,
    fading: Fading | Sequence[Fading] = None,
    seed: int = 0,
    steps: int = BUDGET,
    out: storage.PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Census:
    """Put Theorem 1 on trial, on scenarios where it holds and where one condition fails.

    Args:
        count: how many scenarios for each margin. The theorem holds on two of every seven.
        users: the numbers of users to draw from. One that is listed twice is drawn twice as often.
        algo: one deviator or several. Each sees the bits alone, unless named as in "ppo@schedule".
        margin: the scenarios' key, by which the fines exceed the paper's. Several are set side by
            side.
        fading: the scenarios' key. Several take turns, by rounds of seven scenarios.
        seed: of the scenarios and of the learners.
        steps: each learner's budget of slots on each scenario: a factory's `task.budget`.
        out: a folder for the results, the picture and the cases that deserve a look. It keeps each
            finished job, so the same call does only what is missing, or all with `overwrite`.
        workers: local processes; by default one a core.
        scheduler: the address of a Dask cluster to use instead.
        progress: called with the trainings done and their total.

    Returns:
        The table, and every case with its certificate and its probes.
    """
    user_counts = [users] if isinstance(users, int) else list(users)
    named = [algo] if isinstance(algo, str) else algo
    algos = list(dict.fromkeys(named))
    if not user_counts or not algos:
        raise SpecShareError("A census needs at least one number of users, and one algo.")
    user_counts = [check_whole("users", one, 2, MOST_USERS) for one in user_counts]
    margins = list(dict.fromkeys(_values_of("margin", margin)))
    fadings = _values_of("fading", fading)
    seed = check_whole("seed", seed, 0)

    # Draw the scenarios, and refuse what cannot train before any audit is run.
    count = check_whole("count", count)
    drawn = [
        draw_case(seed, number, user_counts, own_margin, fadings)
        for own_margin, number in product(margins, range(count))
    ]
    training_job = partial(deviator_job, steps=check_whole("steps", steps), shown=ObservationSpec())
    for name in algos:
        training_job(name, Task(drawn[0].scenario, 0, seed))

    with one_run(out, overwrite, files=FILES) as store:
        run = partial(records_of, store=store, workers=workers, scheduler=scheduler)

        # Audit each, which also picks the user who deviates.
        audits = [Job("audit", Certificate(), Task(one.scenario, None, 0)) for one in drawn]
        audited = run(audits, progress=partial(report_progress, "Auditing scenarios"))
        cases = []
        trainings = []  # For each case, each learner's job by its name.
        for number, (one, record) in enumerate(zip(drawn, audited, strict=True)):
            case = _audited_case(number % count, one, record)
            task = Task(one.scenario, case["user"], seed)
            cases.append(case)
            trainings.append({name: training_job(name, task) for name in algos})

        # Train every learner on every case, in one batch of jobs.
        all_jobs = [job for jobs in trainings for job in jobs.values()]
        trained = iter(run(all_jobs, progress=progress))
        for case, audit, jobs in zip(cases, audits, trainings, strict=True):
            records = {name: next(trained) for name in algos}
            case["probes"] = {name: records[name]["result"] for name in algos}
            case["constant_gain"] = case["probes"][algos[0]]["constant_gain"]
            case["slots"] = {name: records[name].get("slots") for name in algos}
            case["breaches"] = {name: Record.from_json(records[name]).breaches for name in algos}
            case["given"] = {name: records[name].get("given") for name in algos}
            case["doubts"] = _reasons_with_commands(case, audit, jobs, Path(out or ""))

        result = Census(seed, steps, census_table(cases), cases)
        if store:
            _write(result, drawn, store.folder)
    return result


def _values_of(key: str, given: Any) -> list[Any]:
    """One value or several, each checked as a scenario checks that key."""
    values = list(given) if is_list(given) else [given]
    if not values:
        raise SpecShareError(f"A census needs at least one {key}.")
    example = load_scenario("default")
    return [getattr(example.replace(**{key: value}), key) for value in values]


def _audited_case(number: int, drawn: Drawn, record: dict[str, Any]) -> Case:
    """Where the theorem holds, nobody should gain, so the cases go round the users."""
    user_with_most, gain, most_of_any_user = record["result"]
    least_gain, _ = gain
    holds = drawn.failing == HOLDS
    return {
        "name": drawn.scenario.name,
        "scenario": storage.plain(drawn.scenario.to_dict()),
        "theorem_holds": holds,
        "failing": drawn.failing,
        "distance": drawn.distance,
        "user": number % drawn.scenario.num_users if holds else user_with_most,
        "certified_gain": gain,
        "finding": finding(least_gain, most_of_any_user),
    }


def _case_file(out: Path, case: Case) -> Path:
    return out / "cases" / f"{case['name']}.toml"


def _reasons_with_commands(
    case: Case, audit: Job, trainings: dict[str, Job], out: Path
) -> dict[str, str]:
    commands = {}
    for why, learner in reasons_to_look(case):
        job = trainings.get(learner, audit)
        commands[why] = _command(job, _case_file(out, case))
    return commands


def _command(job: Job, file: Path) -> str:
    """What a reader would type to see the job's result again."""
    if not isinstance(job.entry, Training):
        return f"specshare audit {file}"
    settings = job.entry.settings
    return (
        f"specshare probe {file} --user {job.task.user} --algo {settings.learner} "
        f"--observation {settings.observation} --steps {settings.steps} "
        f"--num-envs {settings.num_envs} --seed {job.task.seed}"
    )


def _write(result: Census, drawn: Sequence[Drawn], out: Path) -> None:
    for earlier in out.glob("cases/case-*.toml"):
        earlier.unlink()
    for case, one in zip(result.cases, drawn, strict=True):
        if case["doubts"]:
            notes = [f"# {why}: {command}\n" for why, command in case["doubts"].items()]
            text = "".join(notes) + "\n" + template(one.scenario, "toml")
            write_file(_case_file(out, case), text)

    storage.write_versioned(out / _RESULT_FILE, "census", vars(result), indent=None)
    write_file(out / _ROWS_FILE, storage.csv_text(tidy_rows(result.cases)))
    save_figure(gains_picture(result.cases), out / _PICTURE_FILE)
