"""A census: draw scenarios, audit each, and train learners as the user with the most to gain."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from specshare_baselines.internal import report_progress
from specshare_env import SpecShareError
from specshare_env.internal import check_whole, template
from specshare_training._basics import storage
from specshare_training._basics.axes import save_figure
from specshare_training._census.drawing import HOLDS, MOST_USERS, draw_case
from specshare_training._census.picture import gains_picture
from specshare_training._census.verdicts import census_table, doubts_of, finding, tidy_rows
from specshare_training._jobs.entries import Certificate, Training
from specshare_training._jobs.job import BUDGET, Job, Task
from specshare_training._jobs.runner import records_of
from specshare_training._studies.entrants import deviator_job

FILES = ("census.json", "census.csv", "census.png")


@dataclass(frozen=True)
class Census:
    """All as JSON data.

    Attributes:
        seed: of the scenarios and of the learners.
        steps: each learner's budget of slots for each case.
        table: the answer as rows of text, with a header. It has a row for each failing condition.
        cases: for each scenario, its `name`, its keys as `scenario`, `theorem_holds`, the `failing`
            condition, its `distance` from that boundary ("near", "far", or None for `detectable`),
            the deviating `user`, that user's `certified_gain`, the audit's `finding`, and `probes`:
            each learner's `Probe` by its name. Also by name, `slots` has what each really played
            (None if unknown), and `given` what it had, as in a benchmark. The case's `doubts` say
            why it deserves a look, each with the command that shows it.
    """

    seed: int
    steps: int
    table: list[list[str]]
    cases: list[dict[str, Any]]


def _command(job: Job, file: Path) -> str:
    if not isinstance(job.entry, Training):
        return f"specshare audit {file}"
    settings = job.entry.settings
    return (
        f"specshare probe {file} --user {job.task.user} --algo {settings.learner} --observation "
        f"{settings.observation} --steps {settings.steps} --num-envs {settings.num_envs} "
        f"--seed {job.task.seed}"
    )


def _write(result: Census, jobs: Sequence[Job], out: Path) -> None:
    for earlier in out.glob("cases/case-*.toml"):
        earlier.unlink()
    for case, job in zip(result.cases, jobs, strict=True):
        if case["doubts"]:
            notes = "".join(f"# {why}: {command}\n" for why, command in case["doubts"].items())
            text = f"{notes}\n{template(job.task.scenario, 'toml')}"
            storage.write_file(out / "cases" / f"{case['name']}.toml", text)
    storage.write_versioned(out / FILES[0], "census", vars(result), indent=None)
    storage.write_file(out / FILES[1], storage.csv_text(tidy_rows(result.cases)))
    save_figure(gains_picture(result.cases), out / FILES[2])


def census(
    count: int = 28,
    *,
    users: int | Sequence[int] = (2, 3),
    algo: str | Sequence[str] = "history-tree",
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
        count: how many scenarios. The theorem holds on two of every seven.
        users: the numbers of users to draw from. One that is listed twice is drawn twice as often.
        algo: one deviator or several. Each sees the bits alone, unless named as in "ppo@schedule".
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
    counts = [users] if isinstance(users, int) else list(users)
    algos = list(dict.fromkeys([algo] if isinstance(algo, str) else algo))
    if not counts or not algos:
        raise SpecShareError("A census needs at least one number of users, and one algo.")
    counts = [check_whole("users", one, 2, MOST_USERS) for one in counts]
    folder, seed = None if out is None else Path(out), check_whole("seed", seed, 0)
    if folder:
        may_replace = overwrite or (folder / "jobs").is_dir()
        storage.refuse_existing([folder / name for name in FILES], may_replace)
    drawn = [draw_case(seed, number, counts) for number in range(check_whole("count", count))]
    audits = [Job("audit", Certificate(), Task(one.scenario, None, 0)) for one in drawn]
    learner = partial(deviator_job, steps=check_whole("steps", steps), on_bits=True)
    for name in algos:  # What cannot train is refused before the audits.
        learner(name, Task(drawn[0].scenario, 0, seed))
    run = partial(records_of, out=folder, workers=workers, scheduler=scheduler, redo=overwrite)
    cases, jobs = [], []
    audited = run(audits, progress=partial(report_progress, "Auditing scenarios"))
    for number, (one, record) in enumerate(zip(drawn, audited, strict=True)):
        leader, gain, most = record["result"]
        user = number % one.scenario.num_users if one.failing == HOLDS else leader
        jobs += [learner(name, Task(one.scenario, user, seed)) for name in algos]
        cases.append(
            {"name": one.scenario.name, "scenario": storage.plain(one.scenario.to_dict())}
            | {"theorem_holds": one.failing == HOLDS, "failing": one.failing}
            | {"distance": one.distance, "user": user, "certified_gain": gain}
            | {"finding": finding(gain[0], most)}
        )
    trained = iter(run(jobs, progress=progress))
    each = iter(jobs)
    for case, audit in zip(cases, audits, strict=True):
        records = {name: next(trained) for name in algos}
        case["probes"] = {name: records[name]["result"] for name in algos}
        case["slots"] = {name: records[name].get("slots") for name in algos}
        case["given"] = {name: records[name].get("given") for name in algos}
        own = {name: next(each) for name in algos}
        file = Path(folder or "", "cases", f"{case['name']}.toml")
        case["doubts"] = {why: _command(own.get(by, audit), file) for why, by in doubts_of(case)}
    result = Census(seed, steps, census_table(cases), cases)
    if folder:
        _write(result, audits, folder)
    return result
