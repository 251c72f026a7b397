"""Compute one case, be it in this process, in a child or on a Dask worker."""

import math
import pickle
from dataclasses import replace
from functools import cache
from typing import Any

from bsr_cli.config.case import Case
from bsr_cli.config.keys import is_modulus
from bsr_cli.experiments.children import ChildDiedError, Pool
from bsr_cli.experiments.computing import COMPUTE
from bsr_cli.experiments.store import code_fingerprint
from bsr_cli.results.verdicts import Outcome
from bsr_cli.support.arrays import finite_or_none
from bsr_cli.support.errors import InputError, collected_warnings
from bsr_cli.support.sources import ImportWatch


def compute(case: Case) -> Outcome:
    """Compute a case with its warnings. One that raises an error has the status `failed`."""
    with collected_warnings() as warnings:
        try:
            status, values = COMPUTE[case.kind](case)
            outcome = Outcome(status, {name: _kept(name, each) for name, each in values.items()})
        except InputError as error:
            outcome = failure(str(error))
        except Exception as error:
            outcome = failure(f"{type(error).__name__}: {error}")
    return outcome._replace(warnings=tuple(dict.fromkeys(warnings)))


def compute_for(code: str | None, case: Case) -> Outcome:
    """Compute a case for another process, whose code must be the same from start to end."""
    _require_code(code)
    outcome = compute(case)
    _require_code(code)
    return outcome


def compute_in_child(case: bytes, source: bytes, code: str | None) -> Outcome | None:
    """Compute a pickled case so that a Dask worker outlives a crash. Returns None after one."""
    try:
        return _pool().call(_compute_pickled, case, source, code)
    except ChildDiedError:
        return None


def failure(reason: str) -> Outcome:
    return Outcome("failed", {"error": reason})


def _kept(name: str, value: Any) -> Any:
    """Return a value to store. A modulus may be infinite; in any other that is an overflow."""
    return value if is_modulus(name) and value == math.inf else finite_or_none(value)


def _compute_pickled(case: bytes, source: bytes, code: str | None) -> Outcome:
    _require_code(code)  # another version may not even unpack the case
    return compute_for(code, replace(pickle.loads(case), source=pickle.loads(source)))


def _require_code(code: str | None) -> None:
    own, watch = _own_code()
    if not code or code != own or not watch.is_intact():
        raise ImportError("it has another bsr, NumPy, SciPy or Numba")


@cache
def _own_code() -> tuple[str | None, ImportWatch]:
    return code_fingerprint(), ImportWatch()


@cache
def _pool() -> Pool:
    return Pool(1)
