"""Compute cases on a Dask cluster, whose failure must end the run and not pass for a result."""

import logging
import math
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from bsr_cli.config.case import Case
from bsr_cli.config.source import ProblemSource
from bsr_cli.experiments.store import code_fingerprint
from bsr_cli.results.verdicts import Outcome
from bsr_cli.support.errors import InputError, log, silenced

_CONNECT_SECONDS = 10
_ANSWER_SECONDS = 30
_WORKER_SECONDS = 60  # for another, once all are gone
_GONE = "the Dask scheduler is gone, or does not answer; start it again"


class Cluster:
    def __init__(self, client: Any, address: str, wait: float | None) -> None:
        self._client, self._address, self._wait = client, address, wait
        self._executor = client.get_executor(pure=False)
        self._had_workers = False
        self._deadline: float | None = None
        self._code, self._sources = code_fingerprint(), dict[ProblemSource | None, Any]()

    def submit(self, case: Case) -> Future[Outcome | None]:
        try:
            packed = pickle.dumps(replace(case, source=None))
            return self._executor.submit(_task(), packed, self._shared(case.source), self._code)
        except Exception:
            self.check()
            raise

    def _shared(self, source: ProblemSource | None) -> Any:
        """Return the one copy on the cluster of a problem's files, which all its cases read.

        It is a task's result. Scattered data would be lost with their worker.
        """
        if source not in self._sources:
            with silenced():  # Dask warns of a large task
                self._sources[source] = self._client.submit(bytes, pickle.dumps(source), pure=False)
        return self._sources[source]

    def outcome(self, future: Future[Outcome | None]) -> Outcome | None:
        """Return a finished case's outcome, or None if the case was lost with its process."""
        from distributed import KilledWorker

        try:
            outcome = future.result()
        except KilledWorker:
            self._sources.clear()  # Dask may have blamed one of them, and would never retry it
            return None
        except CancelledError:
            raise ConnectionError(_GONE) from None
        except ImportError as error:
            raise ConnectionError(
                f"a Dask worker cannot run the cases: {error}; install this bsr, and the same "
                "NumPy, SciPy and Numba, for every worker, and start them again"
            ) from None
        except Exception as error:
            self.check()
            raise ConnectionError(f"Dask reports: {' '.join(str(error).split())}") from None
        self._had_workers, self._deadline = True, None
        return outcome

    def check(self) -> None:
        """Raise if there is no point in waiting."""
        if self._client.status != "running":
            raise ConnectionError(_GONE)
        try:
            workers = self._client.nthreads(callback_timeout=_ANSWER_SECONDS)
        except Exception:
            raise ConnectionError(_GONE) from None
        if workers:
            self._had_workers, self._deadline = True, None
        elif self._deadline is None:
            usual = _WORKER_SECONDS if self._had_workers else math.inf
            seconds = usual if self._wait is None else self._wait
            self._deadline = time.monotonic() + seconds
            log.warning(
                "%sWaiting%s for a worker: `dask worker %s`",
                "Every worker is gone. " if self._had_workers else "",
                f" {seconds:g} s" if seconds < math.inf else "",
                self._address,
            )
        elif time.monotonic() >= self._deadline:
            raise ConnectionError("the Dask scheduler has no worker; start some, or raise --wait")


def _task() -> Callable[[bytes, bytes, str | None], Outcome | None]:
    """Return a local function, which travels as code and so can be unpacked without bsr."""

    def bsr_case(case: bytes, source: bytes, code: str | None) -> Any:
        from bsr_cli.experiments.worker import compute_in_child

        return compute_in_child(case, source, code)

    return bsr_case


@contextmanager
def connected(address: str, wait: float | None) -> Iterator[Cluster]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask; from the checkout: pip install ".[cluster]"'
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise InputError(
            f"no Dask scheduler answers at {address}; start one with `dask scheduler`"
        ) from None
    # A lost scheduler would fill the terminal with tracebacks. Only the command comes here.
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        (cluster := Cluster(client, address, wait)).check()
        yield cluster
    finally:
        with suppress(Exception):
            client.close(timeout=2)
