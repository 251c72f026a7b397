"""Run calls in child processes, so that a call that crashes takes nothing with it.

A process pool would break as a whole, take its thread limits only from this process's own
environment, and be refused inside a Dask worker.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, suppress
from queue import Empty, SimpleQueue
from typing import IO, Any, TypeVar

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


class Pool(AbstractContextManager["Pool"]):
    """A pool's children share out the cores. They end with this process, even if it is killed."""

    def __init__(self, count: int) -> None:
        self.count, self._threads = count, ThreadPoolExecutor(count)
        self._environment = os.environ | thread_variables(max(1, cores() // count))
        self._environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        self._idle: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()
        self._all: list[subprocess.Popen[bytes]] = []
        self._starting, self._is_closed = threading.Lock(), False

    def submit(self, function: Callable[..., R], *arguments: object) -> Future[R]:
        """Queue a call for one of `count` threads, each of which waits for a child."""
        return self._threads.submit(self.call, function, *arguments)

    def call(self, function: Callable[..., R], *arguments: object) -> R:
        """Make a call in an idle child, or in a new one if all are busy."""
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

    def __exit__(self, *_: object) -> None:
        with self._starting:
            self._is_closed = True
        for child in self._all:
            child.kill()
        self._threads.shutdown(cancel_futures=True)
        for child in self._all:  # only now is no call reading from its pipes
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


def serve() -> None:
    """Answer the parent's calls. The pipes are set aside, so that nothing else uses them."""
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
    """Pickle a message twice, so that one that cannot be unpacked leaves the pipe in order."""
    pickle.dump(pickle.dumps(message), pipe)
    pipe.flush()


def _end(child: "subprocess.Popen[bytes]") -> None:
    with suppress(OSError), child:
        child.kill()
