"""Draw scenarios, audit each one, and train learners as the user with the most to gain.

Theorem 1 says that no user gains by deviating while its conditions hold. The census breaks one
condition at a time. The audit shows whether deviating then pays, and the learners show whether that
gain can be found by playing.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from specshare_baselines._basics.files import write_file
from specshare_baselines._basics.progress import report_progress
from specshare_baselines._basics.report import Report, Reported, Table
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
    TABLE_KEY,
    Case,
    census_table,
    finding,
    headlines,
    reasons_to_look,
    tidy_rows,
)
from specshare_training._plots.axes import save_figure
from specshare_training._plots.census import gains_picture

_CASES_SHOWN = 10
_RESULT_FILE = "census.json"
_ROWS_FILE = "census.csv"
_PICTURE_FILE = "census.png"
FILES = (_RESULT_FILE, _ROWS_FILE, _PICTURE_FILE)


@dataclass(frozen=True, repr=False)
class Census(Reported):
    """The result of `census`. Print it for a report. All attributes are plain JSON data.

    Attributes:
        seed: the seed of the scenarios and of the learners.
        steps: the training budget per learner and scenario, in time slots.
        table: the summary as rows of text: a header, then a row for each failing condition.
        cases: one dict per scenario, with the keys below.

    A case has these keys:

    - `name`, and `scenario` with the scenario's keys.
    - `theorem_holds`, the `failing` condition, and the `distance` from that condition's boundary
      ("near", "far", or None for `detectable`).
    - The deviating `user`, its `certified_gain`, the `constant_gain` of its best constant power
      level, and the audit's `finding`.
    - `probes`, `slots` and `given`, by learner: the `Probe`, the number of time slots used (None if
      unknown), and the information that the learner had.
    - `doubts`: each reason to inspect the case, with a command that reproduces it.
    """

    seed: int
    steps: int
    table: list[list[str]]
    cases: list[dict[str, Any]]

    def __report__(self) -> Report:
        title = (
            f"Theorem 1 on {len(self.cases)} scenarios, with {self.steps:,} training steps per run"
        )
        parts: list[str | Table] = [Table(self.table), TABLE_KEY]
        if "constant_gain" in self.cases[0]:  # Format 1 does not have it.
            parts.append("\n".join(headlines(self.cases)))
        return Report(title, [*parts, *_flagged_cases(self.cases)])


def _flagged_cases(cases: Sequence[Case]) -> list[str]:
    flagged = [
        f"Check {case['name']} ({why}):\n  {command}"
        for case in cases
        for why, command in case["doubts"].items()
    ]
    if len(flagged) > _CASES_SHOWN:
        rest = len(flagged) - _CASES_SHOWN
        return [*flagged[:_CASES_SHOWN], f"{rest} more are listed under `doubts` in the results."]
    return flagged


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
    """Train deviators on random scenarios in which Theorem 1 holds, or one condition fails.

    Args:
        count: the number of scenarios per margin. The theorem holds in two of every seven.
        users: the numbers of users to draw from. A number listed twice is drawn twice as often.
        algo: one or more learners. Each observes only the distress signals, unless you add an
            observation, as in "ppo@schedule".
        margin: one or more values of the scenario key `margin`, which enlarges the penalties.
        fading: one or more values of the scenario key `fading`. The value changes after every seven
            scenarios.
        seed: the seed of the scenarios and of the learners.
        steps: the training budget per learner and scenario. A factory gets it as `task.budget`.
        out: a folder for the results, the plot and the cases to inspect. Finished jobs are saved
            there, so repeating the call runs only the missing ones.
        workers: the number of local processes. The default is one per core.
        scheduler: the address of a Dask cluster to use instead of local processes.
        overwrite: rerun all jobs, and replace the results in `out`.
        progress: a function that is called with the number of finished runs and the total.

    Returns:
        A `Census` with the summary table and the results for every scenario.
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
    """Return one or more values as a list, validating each as the scenario key `key`."""
    values = list(given) if is_list(given) else [given]
    if not values:
        raise SpecShareError(f"A census needs at least one {key}.")
    example = load_scenario("default")
    return [getattr(example.replace(**{key: value}), key) for value in values]


def _audited_case(number: int, drawn: Drawn, record: dict[str, Any]) -> Case:
    """Build a case from its audit. If the theorem holds, the deviator rotates among the users."""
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
    """Return the shell command that reproduces the job's result."""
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
