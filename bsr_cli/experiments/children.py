"""Child processes that run one call at a time, so that a call that crashes takes nothing with it.

A process pool would break as a whole, take its thread limits only from this process's own
environment, and be refused inside a Dask worker.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import IO, Any, Self, TypeVar

from bsr_cli.support.machine import cores, thread_variables

R = TypeVar("R")

_READY = b"bsr is ready\n"  # ends what a child's start-up prints, and begins its replies
_PROGRAM = f"""
import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
from {__name__} import serve; serve()
"""


class ChildDiedError(ChildProcessError):
    def __str__(self) -> str:
        return "a worker process died; out of memory?"


class Children:
    """As many as there are calls at once. They end with this process, even if it is killed."""

    def __init__(self, threads: int) -> None:
        self._environment: Mapping[str, str] = {
            **os.environ,
            **thread_variables(threads),
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        }
        self._idle: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()
        self._all: list[subprocess.Popen[bytes]] = []
        self._starting, self._is_closed = threading.Lock(), False

    def call(self, function: Callable[..., R], *arguments: object) -> R:
        try:
            child = self._idle.get_nowait()
        except Empty:
            child = self._start()
        assert child.stdin
        assert child.stdout
        try:
            _send(child.stdin, (function, arguments))
            message = pickle.load(child.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            _end(child)
            raise ChildDiedError from None
        self._idle.put(child)
        result, error = pickle.loads(message)
        if error:
            raise error
        return result

    def kill(self) -> None:
        with self._starting:
            self._is_closed = True
        for child in self._all:
            child.kill()

    def close(self) -> None:
        """Once no call is under way."""
        for child in self._all:
            _end(child)

    def _start(self) -> "subprocess.Popen[bytes]":
        with self._starting:
            if self._is_closed:
                raise ChildDiedError
            command, pipe = [sys.executable, "-P", "-c", _PROGRAM], subprocess.PIPE
            child = subprocess.Popen(command, stdin=pipe, stdout=pipe, env=self._environment)
            self._all.append(child)
        for line in child.stdout or ():  # a sitecustomize or a package may print as it loads
            print(line.removesuffix(_READY).decode(errors="replace"), end="", file=sys.stderr)
            if line.endswith(_READY):
                break
        return child


class Pool:
    """Children that share out the cores, and a thread to wait for each."""

    def __init__(self, count: int) -> None:
        self.count, self._threads = count, ThreadPoolExecutor(count)
        self._children = Children(max(1, cores() // count))

    def submit(self, function: Callable[..., R], *arguments: object) -> Future[R]:
        return self._threads.submit(self._children.call, function, *arguments)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._children.kill()
        self._threads.shutdown(cancel_futures=True)
        self._children.close()


def serve() -> None:
    """What a child does. The pipes are set aside, so that nothing else reads or prints there."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    replies.write(_READY)
    replies.flush()
    calls: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        try:
            while True:
                calls.put(pickle.load(requests))
        finally:  # the parent is gone
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    reply: tuple[object, Exception | None]
    while True:
        try:
            function, arguments = pickle.loads(calls.get())
            reply = function(*arguments), None
        except Exception as error:
            reply = None, error
        with suppress(OSError):
            _send(replies, reply)


def _send(pipe: IO[bytes], message: Any) -> None:
    """Pickled twice, so that one that cannot be unpacked leaves the pipe in order."""
    pickle.dump(pickle.dumps(message), pipe)
    pipe.flush()


def _end(child: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError), child:
        child.kill()
