"""Judge the outcomes of an experiment's cases against the expected values."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

from bsr_cli.config.case import Case
from bsr_cli.config.expectations import Bounds, Expectation
from bsr_cli.config.experiment import Experiment
from bsr_cli.config.keys import COSTS
from bsr_cli.results.records import Json, strict

Verdict = Literal["met", "known difference", "MISSED"]
Values = dict[str, Any]

_ROUNDING = 1e-12
_SETTLED = ("converged", "computed")


class Outcome(NamedTuple):
    """An outcome is all that is stored of a finished case."""

    status: str
    values: Values
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class ValueCheck:
    expectation: Expectation
    verdict: Verdict


@dataclass(frozen=True)
class Result:
    case: Case
    status: str
    values: Values
    warnings: tuple[str, ...]
    checks: dict[str, ValueCheck]

    @property
    def settled(self) -> bool:
        return self.status in _SETTLED

    def value(self, name: str) -> Any:
        return self.status if name == "status" else self.values.get(name)


@dataclass(frozen=True)
class Results:
    experiment: Experiment
    cases: list[Result]

    @classmethod
    def judge(cls, experiment: Experiment, outcomes: list[Outcome]) -> "Results":
        cases = []
        for case, (status, values, warnings) in zip(experiment.cases, outcomes, strict=True):
            named = {experiment.values.get(name, name): value for name, value in values.items()}
            cases.append(Result(case, status, named, warnings, {}))
        if experiment.labels.kind == "accuracy":
            _add_orders(experiment.cases, [result.values for result in cases])
        expectations = experiment.expectations
        reported = {name for result in cases for name in result.values}
        for (index, name), expectation in expectations.items():
            result = cases[index]
            is_order = name.startswith("order") and name in reported
            if is_order and result.settled and name not in result.values:
                continue  # the coarsest grid has no order
            # What an iteration spent before it gave up is no cost of converging.
            gave_up = name in COSTS and not result.settled and (index, "status") not in expectations
            verdict = "MISSED" if gave_up else _verdict(result.value(name), expectation)
            result.checks[name] = ValueCheck(expectation, verdict)
        return cls(experiment, cases)

    @cached_property
    def tally(self) -> Counter[str]:
        return tally_of(self.records())

    @property
    def passed(self) -> bool:
        """Tell whether no expected value was missed and no case failed, for the exit status."""
        return standing(self.tally) != "failed"

    def records(self) -> list[Json]:
        """Return the cases as results.json holds them."""
        return [
            {
                "experiment": self.experiment.name,
                "kind": result.case.kind,
                "status": result.status,
                "parameters": strict(result.case.parameters),
                "values": strict(result.values),
                "verdicts": {name: check.verdict for name, check in result.checks.items()},
                **({"warnings": list(result.warnings)} if result.warnings else {}),
            }
            for result in self.cases
        ]


def tally_of(records: Iterable[Json]) -> Counter[str]:
    """Count the verdicts and statuses of cases, those with a warning, and unforeseen endings."""
    tally = Counter[str]()
    for record in records:
        status, verdicts = record["status"], record.get("verdicts", {})
        tally.update([status, *verdicts.values()])
        tally["warned"] += bool(record.get("warnings"))
        tally["unforeseen"] += status not in _SETTLED and "status" not in verdicts
    return tally


def standing(tally: Counter[str]) -> Literal["passed", "unchecked", "doubtful", "failed"]:
    """Judge cases as a whole. They pass only if something was expected, and all went that way."""
    if tally["MISSED"] or tally["failed"]:
        return "failed"
    if tally["unforeseen"] or tally["warned"]:
        return "doubtful"
    return "passed" if tally["met"] else "unchecked"


def summary(tally: Counter[str]) -> str:
    expected = tally["met"] + tally["known difference"] + tally["MISSED"]
    parts = [f"{tally['met']} of {expected} expected values met"] if expected else []
    for key, singular, plural in (
        ("known difference", "known difference", "known differences"),
        ("MISSED", "MISSED", "MISSED"),
        ("failed", "case FAILED", "cases FAILED"),
        ("diverged", "case diverged", "cases diverged"),
        ("stagnated", "case stagnated", "cases stagnated"),
        ("max_cycles", "case ran out of cycles", "cases ran out of cycles"),
        ("warned", "case has a warning", "cases have warnings"),
    ):
        if count := tally[key]:
            parts.append(f"{count} {singular if count == 1 else plural}")
    return ", ".join(parts) or "computed, with no expected values"


def _verdict(value: Any, expectation: Expectation) -> Verdict:
    if _meets(value, expectation.reference, expectation.tolerance):
        return "met"
    known = expectation.known
    is_known = known and _meets(value, known.computed, known.tolerance)
    return "known difference" if is_known else "MISSED"


def _meets(value: Any, reference: float | str | Bounds, tolerance: float) -> bool:
    if (
        value is None
        or isinstance(value, str)
        or isinstance(reference, str)
        or reference == math.inf
    ):
        return bool(value == reference)
    if isinstance(reference, Bounds):
        return bool(reference.min <= value <= reference.max)
    return bool(abs(value - reference) <= tolerance + _ROUNDING * abs(reference))


def _add_orders(cases: list[Case], values: list[Values]) -> None:
    """Give each error its order, against the next coarser case that is otherwise the same."""
    coarser: dict[object, tuple[int, Values]] = {}
    with_n = [pair for pair in zip(cases, values, strict=True) if "N" in pair[0].parameters]
    for case, found in sorted(with_n, key=lambda pair: pair[0].parameters["N"]):
        n, family = case.parameters["N"], tuple((case.parameters | {"N": 0}).items())
        previous_n, previous = coarser.get(family, (n, {}))
        for name in [name for name in previous if name.startswith("error_")]:
            if previous[name] and found.get(name):
                order = math.log(previous[name] / found[name]) / math.log(n / previous_n)
                found[name.replace("error", "order")] = order
        coarser[family] = n, found
