"""Find the differences between two result folders."""

import json
import math
import os
from collections import Counter
from collections.abc import Iterator
from typing import Any

from bsr_cli.results.records import Json

_OPTIONAL = ("stencil", "alpha", "omega", "schur_omega", "sigma", "nodes", "frequencies", "problem")
_TIMING = ("timed", "seconds", "seconds_history")  # these differ from run to run
# Values that results of bsr 1.0 lack, or that come only on request.
_EXTRAS = ("work", "work_history", "grids", "sweeps", "error_left", "error_history")

_Identity = tuple[str, frozenset[tuple[str, Any]]]  # an experiment, and a case's parameters
_Cases = dict[_Identity, Json]


def differences(old: Json, new: Json, rtol: float, atol: float) -> Iterator[str]:
    """Yield one line for each case or value in which two sets of results differ."""
    before, after = _matched(old["cases"], new["cases"])
    varying = _varying([*before.values(), *after.values()])
    for identity, case in (before | after).items():
        experiment, given = case["experiment"], case["parameters"]
        shown = varying[experiment] & dict(identity[1]).keys()
        settings = [f"{key} = {given[key]}" for key in given if key in shown]
        place = ", ".join([experiment, *settings])
        if identity not in before or identity not in after:
            yield f"{place}: only in the {'old' if identity in before else 'new'} results"
            continue
        was, now = before[identity], after[identity]
        if was["status"] != now["status"] or now["status"] == "failed":
            yield f"{place}: was {was['status']}, is {now['status']}"
            continue
        for name, value in was["values"].items():
            if name in _TIMING or (name in _EXTRAS and name not in now["values"]):
                continue
            if not _close(value, found := now["values"].get(name, "missing"), rtol, atol):
                change = "differ" if isinstance(value, list) else f"was {value}, is {found}"
                yield f"{place}: {name} {change}"


def would_lose_a_result(old: list[Json], new: list[Json]) -> bool:
    """Tell whether a case that had a result has now failed."""
    before, after = _matched(old, new)
    return any(
        before[case]["status"] != after[case]["status"] == "failed"
        for case in before.keys() & after.keys()
    )


def _matched(old: list[Json], new: list[Json]) -> tuple[_Cases, _Cases]:
    """Key the cases by their parameters.

    One that only one version records is left out, unless that version's cases of the same
    experiment need it to differ.
    """
    names = [{key for case in cases for key in case["parameters"]} for cases in (old, new)]
    ignored = {*_TIMING, "errors"}
    shared = (names[0] & names[1]).union(_OPTIONAL) - ignored
    keys = {case["experiment"]: shared for case in (*old, *new)}
    for cases in (old, new):
        wider = {name: keys[name] | (own - ignored) for name, own in _varying(cases).items()}
        few, many = (Counter(name for name, _ in _by_identity(cases, k)) for k in (keys, wider))
        keys |= {name: wider[name] for name in many - few}
    return _by_identity(old, keys), _by_identity(new, keys)


def _by_identity(cases: list[Json], keys: dict[str, set[str]]) -> _Cases:
    def identity(case: Json) -> _Identity:
        name = case["experiment"]
        given = ((k, _hashable(k, v)) for k, v in case["parameters"].items() if k in keys[name])
        return name, frozenset(given)

    return {identity(case): case for case in cases}


def _hashable(key: str, value: Any) -> Any:
    if key == "problem":
        return os.path.normpath(value)
    return json.dumps(value) if isinstance(value, (list, dict)) else value


def _varying(cases: list[Json]) -> dict[str, set[str]]:
    """Return, by experiment, the parameters that are not the same in all its cases."""
    first: dict[str, Json] = {}
    varying: dict[str, set[str]] = {}
    for case in cases:
        given, other = case["parameters"], first.setdefault(case["experiment"], case["parameters"])
        differing = {key for key in given.keys() | other.keys() if given.get(key) != other.get(key)}
        varying.setdefault(case["experiment"], set()).update(differing - {"lambda"})
    return varying


def _close(old: Any, new: Any, rtol: float, atol: float) -> bool:
    if isinstance(old, list) and isinstance(new, list):
        pairs = zip(old, new, strict=True)
        return len(old) == len(new) and all(_close(*pair, rtol, atol) for pair in pairs)
    if isinstance(old, (int, float)) and isinstance(new, (int, float)):
        return math.isclose(old, new, rel_tol=rtol, abs_tol=atol)
    return bool(old == new)
