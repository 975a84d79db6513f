"""`sweep`: train every learner on every scenario with every seed, from a plan of plain data."""

from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, cast

from specshare_baselines import POLICIES
from specshare_baselines._policies.named import PolicyLike, build_policy
from specshare_env import PRESETS, Scenario, SpecShareError, load_scenario
from specshare_env._arguments.resolving import NOT_PASSED, resolve_policy, resolve_users
from specshare_env._basics.errors import check_choice, check_whole
from specshare_env._files.documents import read_document
from specshare_env._loading.sources import ScenarioLike, from_keys, load_source
from specshare_env._scenario.fields import is_list, plain_key
from specshare_env._tasks.specs import GameSpec
from specshare_training._basics.config import Settings
from specshare_training._basics.storage import PathLike
from specshare_training._benchmark.jobs.entries import Training
from specshare_training._benchmark.jobs.job import Job, Task
from specshare_training._benchmark.results.collecting import collect
from specshare_training._benchmark.results.results import Results
from specshare_training._learners.hyperparameters import as_meant
from specshare_training._learners.registry import learner_named, require_learner
from specshare_training._learners.settings import CHOICES, make_settings
from specshare_training._probe_and_train.fitting import MAX_SEED
from specshare_training._probe_and_train.run_folder import load_run

_KEYS = ("scenarios", "learners", "seeds", "users", "opponents")
_LEARNER_KEYS = ("algo", "name", "only", *CHOICES, "hyperparameters")
_MAX_JOBS = 100_000


def _table(value: Any, known: Collection[str]) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise SpecShareError(
            f"Expected a table with the keys {', '.join(known)}, not {value!r:.60}."
        )
    table = {plain_key(key): item for key, item in value.items()}
    if len(table) < len(value):
        raise SpecShareError(f"A key appears twice among {', '.join(value)}. Keep one.")
    for key in table:
        check_choice("key", key, known)
    return table


def _listed(table: Mapping[str, Any], key: str) -> list[Any]:
    items = table.get(key)
    if items is None or (is_list(items) and not len(items)):
        raise SpecShareError(f"{key} must list at least one entry.")
    return list(items) if is_list(items) else [items]


def _whole(value: Any) -> Any:
    value = as_meant("The sweep", value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _source(item: Any, folder: Path) -> ScenarioLike:
    if isinstance(item, Mapping):
        return from_keys(item, folder)
    if not isinstance(item, str):
        return cast(ScenarioLike, item)
    name = item.strip()
    is_file = name not in PRESETS and Path(item).suffix
    return folder / name if is_file else name


def _distinct(what: str, names: list[str]) -> None:
    repeated = {name for name in names if names.count(name) > 1}
    if repeated:
        raise SpecShareError(
            f"Two {what} are called {min(repeated)!r}. Give each a different name."
        )


def _seeds(plan: Mapping[str, Any]) -> list[int]:
    seeds = _whole(plan.get("seeds", 5))
    if not isinstance(seeds, list):
        count = check_whole("seeds (a count, or a list)", seeds, 1, _MAX_JOBS)
        seeds = list(range(count))
    seeds = _listed({"seeds": seeds}, "seeds")
    return [check_whole("A seed", _whole(seed), 0, MAX_SEED) for seed in seeds]


def _opponents(plan: Mapping[str, Any], folder: Path) -> PolicyLike:
    """Return the plan's opponents. The name of a run folder stands for that run's policy."""
    opponents: PolicyLike = plan.get("opponents", NOT_PASSED)
    if not isinstance(opponents, str) or opponents in POLICIES:
        return opponents
    if (folder / opponents).is_dir():
        opponents = load_run(folder / opponents).policy
    return opponents


def _learners(plan: Mapping[str, Any], scenario_names: list[str]) -> list[dict[str, Any]]:
    """Return one table for each learner. Its `only` lists the scenarios that it plays."""
    learners = [
        _table({"algo": item} if isinstance(item, str) else item, _LEARNER_KEYS)
        for item in _listed(plan, "learners")
    ]
    for learner in learners:
        for key in learner.keys() & {"algo", "observation"}:
            learner[key] = str(learner[key]).strip().lower()
        if "only" in learner:
            learner["only"] = [str(name) for name in _listed(learner, "only")]
        else:
            learner["only"] = scenario_names
        for name in learner["only"]:
            check_choice("scenario in `only`", name, scenario_names)
    return learners


def _settings(learner: Mapping[str, Any], source: Scenario | GameSpec) -> Settings:
    algo = learner.get("algo", "ppo")
    chosen = {key: _whole(learner[key]) for key in CHOICES if key in learner}
    chosen["hyperparameters"] = learner.get("hyperparameters")
    return make_settings(source, algo, **chosen)


def _deviators(plan: Mapping[str, Any], source: Scenario | GameSpec) -> list[int]:
    asked = [_whole(user) for user in _listed(plan, "users")] if "users" in plan else []
    return resolve_users(source, asked)


def _jobs(plan: Mapping[str, Any], folder: Path) -> list[Job]:
    plan = _table(plan, _KEYS)
    sources = [load_source(_source(item, folder)) for item in _listed(plan, "scenarios")]
    scenarios = [load_scenario(source) for source in sources]
    scenario_names = [scenario.name for scenario in scenarios]
    _distinct("scenarios", scenario_names)
    seeds = _seeds(plan)
    named_opponents = _opponents(plan, folder)
    learners = _learners(plan, scenario_names)

    jobs: list[Job] = []
    for source, scenario in zip(sources, scenarios, strict=True):
        _, opponents = resolve_policy(source, named_opponents, is_fixed=True)
        labels = []
        for learner in learners:
            if scenario.name not in learner["only"]:
                continue
            settings = _settings(learner, source)
            users: Sequence[int | None]
            if learner_named(settings.learner).self_play:
                users = [None]
                default_label = settings.learner
            else:
                build_policy(opponents, scenario)  # Raises an error if they cannot play here.
                users = _deviators(plan, source)
                default_label = f"{settings.learner}, {settings.observation}"
            label = str(learner.get("name") or default_label)
            labels.append(label)

            if len(jobs) + len(users) * len(seeds) > _MAX_JOBS:
                raise SpecShareError(f"The sweep has over {_MAX_JOBS:,} jobs. Split it.")
            for user, seed in product(users, seeds):
                task = Task(scenario, user, seed, opponents)
                jobs.append(Job(label, Training(settings), task))
        _distinct("learners", labels)
    return jobs


def plan_jobs(plan: PathLike | Mapping[str, Any]) -> list[Job]:
    if isinstance(plan, Mapping):
        return _jobs(plan, Path())
    document = read_document(Path(plan))
    try:
        return _jobs(document, Path(plan).parent)
    except SpecShareError as error:
        raise SpecShareError(f"{plan}: {error}") from None


def sweep(
    plan: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """Train every learner on every scenario with every seed.

    Args:
        plan: a TOML, YAML or JSON file, or a dict with the same keys.
        out: a folder for the results. A repeated call skips the jobs that are saved there.
        overwrite: run the saved jobs again.
        workers: the number of local processes. The default is one for each core.
        scheduler: the address of a Dask cluster to use instead of local processes.
        progress: called with the number of finished jobs and the total.

    Returns:
        A record of each job, and a summary over seeds.
    """
    jobs = plan_jobs(plan)
    if scheduler is None:
        for name in {job.describe()["settings"]["learner"] for job in jobs}:
            require_learner(name)
    return collect(jobs, None, out, overwrite, workers, scheduler, progress)
