"""Work on a dask.distributed cluster whose machines see the same files under the same paths."""

from __future__ import annotations

import math
import os
import pickle
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from fusdash._version import VERSION
from fusdash.jobs.task import Task, explain, perform
from fusdash.methods.base import Mapper
from fusdash.model import InputError
from fusdash.workspace.entries import Outcome
from fusdash.workspace.files import new_id
from fusdash.workspace.progress import TASK_NAME, Reporter

if TYPE_CHECKING:
    from distributed import Client, Future

_CONNECT_PATIENCE_S = 20
# Smaller stacks are done before their pieces could be sent around. Compound recordings are always spread.
_LARGE_BYTES = 256 * 2**20
# The pieces in flight are held in memory, and one ensemble can take 26 MB.
_MOST_IN_FLIGHT = 32


def require_dask() -> None:
    if find_spec("distributed") is None:
        raise InputError(
            "--scheduler needs Dask, which is not installed. Run: pip install 'fusdash[cluster]'"
        )


class _SchedulerLost(InputError):
    """It was reached, and went away."""


@contextmanager
def cluster_map(address: str) -> Iterator[Mapper]:
    """A `map` for `Context.map` that runs on the cluster."""
    with _connected(address) as client:
        yield _ClusterMap(client)


def perform_on_cluster(task: Task, address: str) -> Outcome:
    """Have a worker do the whole task. If that worker is lost, Dask gives the task to another."""
    try:
        Reporter(task.folder)("Waiting for the cluster", 0.0)
        with _connected(address) as client:
            return _result(_submit(client, partial(_perform_on_worker, task, VERSION), "job"))
    except _SchedulerLost:
        raise  # This process ends without an outcome, so the job is queued again.
    except Exception as error:
        return Outcome(error=explain(error, task.job))


@contextmanager
def _connected(address: str) -> Iterator[Client]:
    require_dask()
    from distributed import CancelledError, Client
    from distributed.comm import CommClosedError

    try:
        client = Client(address, timeout=_CONNECT_PATIENCE_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"The Dask scheduler at {address} cannot be reached. Check that it runs, and give its address "
            "as tcp://HOST:PORT or tls://HOST:PORT."
        ) from error
    with client:
        try:
            yield client
        except Exception as error:
            # A client without its scheduler raises errors of many classes, which differ between versions.
            if isinstance(error, CancelledError | CommClosedError) or client.status != "running":
                raise _SchedulerLost(
                    f"The Dask scheduler at {address} was lost. Start it, and run again."
                ) from error
            raise


def _perform_on_worker(task: Task, version: str) -> Outcome:
    from distributed import worker_client

    if version != VERSION:
        raise InputError(
            f"A cluster worker has fusdash {VERSION} and the server has {version}. Install the same."
        )
    if not os.access(task.folder / TASK_NAME, os.R_OK):
        raise InputError(
            "A cluster worker cannot read the workspace. Mount it there under the same path, "
            "and run the workers as the server's user."
        )
    if not _is_worth_spreading(task):
        return perform(task)
    # This gives up the task's thread slot, so the pieces can run even on a cluster of one thread.
    with worker_client() as client:
        return perform(task, _ClusterMap(client))


def _is_worth_spreading(task: Task) -> bool:
    if task.job.kind == "study":
        return True
    recording = task.open_recording()
    size = math.prod(recording.data.shape) * recording.data.dtype.itemsize
    return recording.kind == "compound" or size >= _LARGE_BYTES


@dataclass(frozen=True)
class _ClusterMap:
    """Lazy and in order: it draws only enough items ahead to keep the workers busy."""

    client: Client

    def __call__(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        ahead = min(2 * sum(self.client.nthreads().values()) + 1, _MOST_IN_FLIGHT)
        pending: deque[Future] = deque()
        try:
            for item in items:
                pending.append(_submit(self.client, partial(function, item), "piece"))
                if len(pending) >= ahead:
                    yield _result(pending.popleft())
            while pending:
                yield _result(pending.popleft())
        finally:
            pending.clear()  # Dask forgets a task that nobody holds.


def _submit(client: Client, work: Callable[[], Any], kind: str) -> Future:
    """Send `work` as opaque bytes, so the scheduler needs no fusdash and reads no tuple in it as a task.

    The bytes stay with the scheduler, unlike scattered data, so it can repeat work whose worker is lost.
    """
    import cloudpickle

    warnings.filterwarnings("ignore", "Sending large graph")
    key = f"fusdash-{kind}-{new_id()}"
    return client.submit(lambda sent: pickle.loads(sent)(), cloudpickle.dumps(work), key=key)


def _result(future: Future) -> Any:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker as error:
        raise InputError(
            "Each cluster worker that took this work died, most likely for lack of memory. "
            "Try smaller settings, or give the workers a higher --memory-limit."
        ) from error
    except ModuleNotFoundError as error:
        raise InputError(f"A cluster worker lacks {error.name}. Install the same fusdash there.") from error
