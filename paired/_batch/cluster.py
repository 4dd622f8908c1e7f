"""Run spans on Dask: on new processes of this machine, or on the user's cluster."""

import logging
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager
from typing import Generic, TypeVar

from paired._batch.chunks import Job, Span, run_span
from paired._batch.output import Checkpoint, Outcome
from paired._core import __version__
from paired._core.errors import InputError, PairedError
from paired._core.settings import conf

try:
    import dask
    import distributed
except ImportError as error:
    raise PairedError(
        "--workers and --scheduler need Dask. Install it with: pip install 'dask[distributed]'"
    ) from error

_Content = TypeVar("_Content")
_POLL_SECONDS = 0.1
_CONNECT_SECONDS = 15.0


def run_on_dask(
    job: Job,
    spans: list[Span],
    on_part: Callable[[Checkpoint], None],
    workers: int | None,
    scheduler: str | None,
) -> Generator[Outcome, None, None]:
    """Yield the outcome of each span, in order. `on_part` is told of each part."""
    with _client(workers, scheduler) as client:
        for outcome in _outcomes(client, job, spans):
            for part in outcome.parts:
                on_part(part)
            yield outcome


def _outcomes(client: distributed.Client, job: Job, spans: list[Span]) -> Iterator[Outcome]:
    try:
        # As the result of a task, the job is sent once, and again if its worker dies.
        shared = client.submit(_itself, _Box(job), pure=False)
        futures = [
            client.submit(_run, shared, _Box(span), pure=False, priority=-number)
            for number, span in enumerate(spans)
        ]
        for future in futures:
            _wait(client, future)
            yield future.result()
    except (PairedError, Warning):
        raise
    # Dask passes on whatever a worker or the scheduler raised, and has errors of its own.
    except Exception as error:
        raise PairedError(
            f"The Dask cluster failed ({type(error).__name__}: {str(error)[:300]}). Its "
            f"scheduler and workers need paired {__version__}, and 2 GB of memory for each "
            "worker thread."
        ) from error


class _Box(Generic[_Content]):
    """Keeps Dask from looking for tasks inside an argument."""

    def __init__(self, content: _Content) -> None:
        self.content = content


def _itself(box: _Box[Job]) -> _Box[Job]:
    return box


def _run(boxed_job: _Box[Job], boxed_span: _Box[Span]) -> Outcome:
    job = boxed_job.content
    if job.version != __version__:
        raise PairedError(
            f"A worker has paired {__version__}, not {job.version}. Install the same."
        )
    if not job.store.folder.is_dir():
        raise PairedError(
            f"A worker cannot see {job.store.folder.parent}. Put the input and the output on a "
            "disk that all the workers share."
        )
    return run_span(job, boxed_span.content)


@contextmanager
def _client(workers: int | None, scheduler: str | None) -> Iterator[distributed.Client]:
    with ExitStack() as stack:
        cluster = scheduler
        if cluster is None:
            # A forked child would hang on the locks of its parent's threads.
            stack.enter_context(
                dask.config.set({"distributed.worker.multiprocessing-method": "spawn"})
            )
            cluster = stack.enter_context(
                distributed.LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    silence_logs=logging.CRITICAL,
                )
            )
        try:
            patience = min(float(conf.timeout), _CONNECT_SECONDS)
            client = distributed.Client(cluster, timeout=patience, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {scheduler} ({error}). Give the address that "
                "'dask scheduler' prints, such as tcp://HOST:8786."
            ) from error
        yield stack.enter_context(client)


def _wait(client: distributed.Client, future: distributed.Future) -> None:
    """Like Dask's wait, but it gives up on a cluster that stays without workers."""
    last_worker = time.monotonic()
    while not future.done():
        time.sleep(_POLL_SECONDS)
        if client.status != "running":
            raise PairedError("The connection to the Dask scheduler was lost.")
        if client.nthreads():
            last_worker = time.monotonic()
        elif time.monotonic() - last_worker > conf.timeout:
            raise PairedError(
                f"The Dask cluster has had no workers for {conf.timeout:g} s (the setting "
                "paired.conf.timeout). Start some with 'dask worker'."
            )
