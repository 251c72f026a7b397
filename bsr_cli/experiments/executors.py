"""Do the work of a run in this process, in child processes, or on a cluster."""

import time
from collections import deque
from collections.abc import Collection, Generator, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager
from queue import Empty, SimpleQueue

from bsr_cli.config.case import Case
from bsr_cli.experiments import worker
from bsr_cli.experiments.children import ChildDiedError, Pool
from bsr_cli.experiments.cluster import Cluster, connected
from bsr_cli.experiments.computing import memory_needed
from bsr_cli.experiments.outputs import Picture
from bsr_cli.experiments.store import code_fingerprint
from bsr_cli.results.verdicts import Outcome
from bsr_cli.support.machine import available_bytes, cores, threads

_CLUSTER_WINDOW = 1000  # cases that are handed out at once
_TRIAL_SECONDS = 0.25  # of work in this process, to learn its pace
_WORTH_SHARING = 4  # seconds of work; a child takes one or two to start
_PICTURES_WORTH_SHARING = 8


class Workers(AbstractContextManager["Workers"]):
    """Workers compute and draw. Without a number of `jobs`, children join in on long work."""

    def __init__(
        self, jobs: int | None = 1, scheduler: str | None = None, wait: float | None = None
    ) -> None:
        self._jobs, self.scheduler, self._wait = jobs, scheduler, wait
        self._pool: Pool | None = None

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.__exit__()

    def processes(self, cases: Collection[Case] = ()) -> int:
        """Return the most processes that may run these cases at once on this machine."""
        if self._jobs:
            return min(self._jobs, cores())
        if any(case.parameters.get("timed") for case in cases):
            return 1
        fitting = available_bytes() / 2 / (memory_needed(cases) or 1)
        return max(1, min(cores(), threads(), int(fitting)))

    def compute(self, cases: dict[str, Case]) -> Generator[tuple[str, Outcome]]:
        """Yield each case's key and outcome, as it finishes."""
        waiting = deque(cases)
        if self.scheduler and waiting:
            with connected(self.scheduler, self._wait) as cluster:
                yield from _hand_out(cluster, cases, waiting, _CLUSTER_WINDOW)
            return
        count = self._jobs or 1
        began, may_share = time.perf_counter(), self._jobs is None
        while waiting and count == 1:
            key = waiting.popleft()
            yield key, worker.compute(cases[key])
            spent = time.perf_counter() - began
            to_come = spent * len(waiting) / (len(cases) - len(waiting))
            if may_share and spent > _TRIAL_SECONDS and to_come > _WORTH_SHARING:
                may_share, most = False, self.processes([cases[key] for key in waiting])
                count = most if most < len(waiting) else 1
        if waiting:
            pool = self._started(min(count, cores()))
            yield from _hand_out(_OnChildren(pool), cases, waiting, 2 * pool.count)

    def draw(self, pictures: list[Picture]) -> None:
        if len(pictures) >= (2 if self._pool else _PICTURES_WORTH_SHARING) and self.processes() > 1:
            pool = self._started(min(self.processes(), len(pictures)))
            for drawn in [pool.submit(picture.draw) for picture in pictures]:
                drawn.result()
        else:
            for picture in pictures:
                picture.draw()

    def _started(self, count: int) -> Pool:
        self._pool = self._pool or Pool(count)
        return self._pool


class _OnChildren:
    """A pool computes cases through the same `submit` and `outcome` as a `Cluster`."""

    def __init__(self, pool: Pool) -> None:
        self._pool, self._code = pool, code_fingerprint()

    def submit(self, case: Case) -> Future[Outcome | None]:
        return self._pool.submit(worker.compute_for, self._code, case)

    def outcome(self, future: Future[Outcome | None]) -> Outcome | None:
        try:
            return future.result()
        except ChildDiedError:
            return None
        except ImportError:
            raise ChildProcessError("bsr or its packages changed during the run") from None


def _hand_out(
    place: Cluster | _OnChildren, cases: dict[str, Case], waiting: deque[str], window: int
) -> Iterator[tuple[str, Outcome]]:
    """A case whose process died may be innocent, so it fails only if it also dies by itself."""
    suspects = deque[str]()
    for key, outcome in _drain(place, cases, waiting, window):
        if outcome:
            yield key, outcome
        else:
            suspects.append(key)
    for key, outcome in _drain(place, cases, suspects, 1):
        yield key, outcome or worker.failure("its process died; out of memory?")


def _drain(
    place: Cluster | _OnChildren, cases: dict[str, Case], queue: deque[str], window: int
) -> Iterator[tuple[str, Outcome | None]]:
    running: dict[Future[Outcome | None], str] = {}
    finished: SimpleQueue[Future[Outcome | None]] = SimpleQueue()
    while running or queue:
        if queue and len(running) < window and finished.empty():
            future = place.submit(cases[queue[0]])
            running[future] = queue.popleft()
            future.add_done_callback(finished.put)
            continue
        try:
            future = finished.get(timeout=1)
        except Empty:
            if isinstance(place, Cluster):
                place.check()
        else:
            yield running.pop(future), place.outcome(future)
