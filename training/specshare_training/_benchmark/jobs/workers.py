"""Where the steps of jobs run: in this process, in child processes, or on a Dask cluster.

A child takes pickled steps on its standard input. So a function from a notebook travels by value,
no script needs a `__main__` guard, and a crash costs only the step that caused it. loky would not
do: one dead worker fails all of its pool's jobs, and is noticed only when its forks have ended.
"""

import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
import uuid
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import cloudpickle

from specshare_env import SpecShareError, SpecShareWarning
from specshare_training._basics.extras import require
from specshare_training._benchmark.jobs.factory import Factory
from specshare_training._benchmark.jobs.job import Job, Step
from specshare_training._benchmark.jobs.provenance import is_users
from specshare_training._benchmark.jobs.record import Record
from specshare_training._probe_and_train.run_folder import versions

_CURVE_POINTS = 40
_STDIN, _STDOUT, _STDERR = range(3)
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def failed(error: BaseException) -> Step:
    """Describe an error, with the last line of the user's code that it passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [
        frame
        for frame in frames
        if not frame.filename.startswith("<frozen") and is_users(frame.filename)
    ]
    place = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
    return Step(error=f"{type(error).__name__}: {error}{place}")


def _imports(job: Job) -> bool:
    """Whether the job imports a user's file. It then gets a fresh process, which sees edits."""
    return isinstance(job.entry, Factory) and isinstance(job.entry.factory, str)


def _thinned(curve: Sequence[tuple[int, float]]) -> list[tuple[int, float]]:
    """Evenly spaced points, counted from the end so that the last one stays."""
    stride = max(math.ceil(len(curve) / _CURVE_POINTS), 1)
    kept = reversed(curve[::-stride])
    return [(steps, round(share, 4)) for steps, share in kept]


def _completed(record: Record, job: Job, messages: set[str]) -> Record:
    """Add what identifies the job, and reduce every field to JSON data."""
    path = [
        (steps, round(efficiency, 4), round(nash_conv, 5))
        for steps, efficiency, nash_conv in record.path or ()
    ]
    record = replace(
        record,
        **job.describe(),
        curve=_thinned(record.curve),
        path=path or None,
        versions=versions(),
        warnings=sorted(messages),
    )
    return Record.from_json(record.to_json())


def execute(job: Job, trained: dict[str, bytes]) -> Step:
    listening = warnings.catch_warnings(record=True, action="always", category=SpecShareWarning)
    try:
        with listening as heard:
            step = job.entry.run(job.task, trained)
    except (Exception, SystemExit) as error:  # One job's failure is reported, and the others go on.
        return failed(error)
    messages = set()
    for one in heard:
        if one.category is SpecShareWarning:
            messages.add(str(one.message))
        else:
            warnings.showwarning(one.message, one.category, one.filename, one.lineno)
    return replace(step, record=step.record and _completed(step.record, job, messages))


def _end_group(leader: int) -> None:
    """Kill a child process and every process that it started."""
    with suppress(OSError):
        if os.name == "posix":
            os.killpg(leader, signal.SIGKILL)
        else:
            os.kill(leader, signal.SIGTERM)


def serve() -> None:
    """The main loop of a child process. It ends with the parent, even if the parent is killed."""
    # The pipes to the parent move aside, where a job cannot read or print to them.
    requests = os.fdopen(os.dup(_STDIN), "rb")
    answers = os.fdopen(os.dup(_STDOUT), "wb")
    nothing = os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, _STDIN)
    os.dup2(_STDERR, _STDOUT)
    if os.name == "posix":  # A fork that kept the pipe open would hide this process's death.
        os.register_at_fork(after_in_child=lambda: os.dup2(nothing, answers.fileno()))
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                calls.put(pickle.load(requests))
        _end_group(os.getpid())

    threading.Thread(target=listen, daemon=True).start()
    while call := calls.get():
        try:
            done = pickle.loads(call)()
        except (Exception, SystemExit) as error:  # Such as a module that this machine lacks.
            done = failed(error)
        sys.stdout.flush()
        pickle.dump(done if isinstance(done, Step) else Step(), answers)
        answers.flush()


class _Child:
    def __init__(self) -> None:
        program = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import serve; serve()"
        # -B writes no bytecode among users' files.
        command = [sys.executable, "-B", "-c", program]
        self.process: Any = subprocess.Popen(
            command,
            env=_ONE_THREAD | os.environ,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )

    def run(self, call: bytes) -> Step:
        try:
            pickle.dump(call, self.process.stdin)
            self.process.stdin.flush()
            done: Step = pickle.load(self.process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.close()
            status = self.process.returncode
            return Step(error=f"Its process died with status {status}: a crash, or no memory.")
        return done

    def close(self) -> None:
        if self.process.returncode is None:
            _end_group(self.process.pid)
        with suppress(OSError):
            self.process.__exit__(None, None, None)


def check_apart(factory: Factory) -> None:
    """Raise an error if a child process cannot load the entry. This process imports nothing."""
    with closing(_Child()) as child:
        done = child.run(cloudpickle.dumps(factory.load))
    if done.error:
        raise SpecShareError(done.error.removeprefix("SpecShareError: "))


class _Children:
    """Children that are started as needed, and kept for the next step while they live."""

    def __init__(self) -> None:
        self._all: list[_Child] = []
        self._idle: list[_Child] = []
        self._lock = threading.Lock()
        self._closed = False

    def run(self, call: bytes, is_fresh: bool) -> Step:
        with self._lock:
            if self._closed:
                return Step(error="The run was stopped.")
            if is_fresh or not self._idle:
                self._all.append(_Child())
                self._idle.append(self._all[-1])
            child = self._idle.pop()
        done = child.run(call)
        if is_fresh:
            child.close()
        elif child.process.returncode is None:
            self._idle.append(child)
        return done

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for child in self._all:
            child.close()


# A Dask worker outlives edits and shares its threads, so it too leaves the work to children. Each
# client's are its own, and end with it.
_by_client: dict[str, _Children] = {}


def _run_for(client: str, call: bytes, is_fresh: bool) -> Step:
    return _by_client.setdefault(client, _Children()).run(call, is_fresh)


def _dismiss(client: str) -> None:
    _by_client.pop(client, _Children()).close()


class Workers(ExitStack):
    """`count` steps can be under way at once. Leaving the block ends them."""

    def __init__(self, count: int, scheduler: str | None) -> None:
        super().__init__()
        self.count = count
        self._client = None
        self._children = _Children()
        self._id = uuid.uuid4().hex
        if scheduler:
            require("dask")
            from distributed import Client

            try:
                self._client = Client(scheduler, timeout=10, set_as_default=False)
            except (OSError, ValueError) as error:
                raise SpecShareError(
                    f"No Dask scheduler answers at {scheduler} ({error}). Check the address, or "
                    "drop --scheduler to use local processes."
                ) from None
            cluster_threads = sum(self._client.nthreads().values())
            self.count = max(2 * cluster_threads, 64)
        self._threads = self.enter_context(ThreadPoolExecutor(self.count))
        self.callback(self._stop)

    def _stop(self) -> None:
        self._children.close()
        if self._client:
            with suppress(Exception):  # The cluster may be gone.
                self._client.run(_dismiss, self._id)
            self._client.close()

    def ask(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function where the jobs would run."""
        if self._client:
            return self._client.submit(function, *arguments, pure=False).result()
        return function(*arguments)

    def _on_cluster(self, call: bytes, is_fresh: bool) -> Step:
        try:
            done: Step = self.ask(_run_for, self._id, call, is_fresh)
        except Exception as error:  # Such as a worker that was lost again and again.
            return failed(error)
        return done

    def submit(self, job: Job, trained: dict[str, bytes]) -> Future[Step]:
        call = None
        if self.count > 1 or _imports(job):
            with suppress(Exception):  # What cannot be pickled, such as an open file, runs here.
                call = cloudpickle.dumps(partial(execute, job, trained))
        if call is not None:
            run = self._on_cluster if self._client else self._children.run
            return self._threads.submit(run, call, _imports(job))
        future: Future[Step] = Future()
        future.set_result(execute(job, trained))
        return future
