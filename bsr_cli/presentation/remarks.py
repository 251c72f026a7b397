"""Tell the reader of a table its settings, its tolerance, and where it could mislead."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from bsr_cli.config.case import Case, own_values
from bsr_cli.config.keys import KINDS, key_of, unqualified
from bsr_cli.method.catalog import SWEEPS
from bsr_cli.method.method import DAMPINGS, Method
from bsr_cli.presentation.naming import Names, analysed_cycle
from bsr_cli.results.verdicts import Result, Results, ValueCheck
from bsr_cli.support.errors import log

_USUAL = vars(Method(compliance_floor=0))
_MOST_LISTED, _MOST_WARNINGS = 4, 10
_SWITCHES = ("predict", "asymptotic", "errors", "timed", "gamma", "pre", "post")


class Note(NamedTuple):
    """A note under a table. Only its `fact` is for print; the rest is advice to the user."""

    text: str
    fact: str = ""

    @classmethod
    def with_fix(cls, text: str) -> "Note":
        """Return the note of a message in bsr's usual form, "file:line: cause; fix"."""
        cause, _, fix = re.sub(r"\S+\.py:\d+: ", "", text).partition("; ")
        return cls(text, f"{cause}." if fix else cause)


def log_problem(experiment: str, message: str) -> None:
    log.warning("%s: %s.", experiment, message)


def tolerances(checks: Iterable[ValueCheck]) -> set[float]:
    """Return the tolerances of the expected numbers. Bounds and statuses have none."""
    return {c.expectation.tolerance for c in checks if isinstance(c.expectation.reference, float)}


def settings_line(
    results: Results, names: Names, labelled: Collection[str], values: Sequence[str]
) -> str:
    """State every setting that is the same throughout and that the table's labels do not give."""
    cases, is_analysis = results.cases, results.experiment.labels.kind == "lfa"
    parts: list[str] = []
    partial: list[str] = []
    differing: list[str] = []
    dampings = dict.fromkeys([*DAMPINGS, *own_values(results.experiment.cases)])
    hidden = {
        *labelled,
        *_SWITCHES,
        *dampings,
        "nu" if "lambda" in labelled else "lambda",
    }
    keys = dict.fromkeys(key for r in cases for key in r.case.parameters if key not in hidden)
    methods = names.grouped(cases, [names.label_key]) if names.label_key in names.keys else {}
    by_method = [key for key in keys if _goes_with_the_label(key, methods.values(), names)]
    for key in (key for key in keys if key not in by_method):
        relevant = [result.case for result in cases if _matters(key, result.case.parameters)]
        found = {names.label(case, key) for case in relevant}
        if key == "cycle" and is_analysis and all(c.parameters["levels"] == 2 for c in relevant):
            found = {label.replace(label.split("(")[0], "two-grid", 1) for label in found}
        if len(found) > 1 and not (key == "schur" and "smoother" in labelled):
            differing.append(names.symbol(key))
        elif len(found) == 1 and not _goes_without_saying(key, relevant[0], names):
            is_shared = all(key in result.case.parameters for result in cases)
            (parts if is_shared else partial).append(f"{names.symbol(key)} = {found.pop()}")
    if "gamma" not in labelled and ("pre" in labelled or "post" in labelled):
        fixed = [key for key in ("pre", "post") if key not in names.keys]
        parts += [f"{key} = {cases[0].case.parameters[key]}" for key in fixed]
    unstated = [key for key in dampings if key not in (*labelled, *values)]
    for key in () if methods else unstated:
        is_shared = all(key in r.values or key in r.case.parameters for r in cases)
        (parts if is_shared else partial).extend(_dampings(key, cases, names))
    lead = [names.value(values[0])] if len(cases) > 1 and len(values) == 1 else []
    lead += ["predicted by LFA"] * is_analysis
    line = f"{' '.join(lead)}, with {', '.join(parts)}.".removeprefix(", ")
    line = line[0].upper() + line[1:] if line[0].isascii() else line
    if partial:
        line += f" Where they apply, {', '.join(partial)}."
    if differing:
        line += f" The cases also differ in {', '.join(differing)}."
    for label, group in methods.items():
        case, given = group[0].case, group[0].case.parameters
        stated = [
            k for k in by_method if _matters(k, given) and not _goes_without_saying(k, case, names)
        ]
        meaning = [names.describe(case, stated)]
        meaning += [text for key in unstated for text in _dampings(key, group, names)]
        line += f" {label}: {', '.join(filter(None, meaning)) or 'the defaults'}."
    used = tolerances(check for result in cases for check in result.checks.values())
    if len(used) == 1:
        line += f" A number is met if it is within {used.pop():g} of its reference."
    elif used:
        line += " The tolerance of each row stands beside its verdict."
    return line


def _goes_with_the_label(key: str, methods: Iterable[list[Result]], names: Names) -> bool:
    """Tell whether a key has one value for each labelled method, and not the same for all."""
    found = [{names.label(result.case, key) for result in group} for group in methods]
    return all(len(values) == 1 for values in found) and len(set().union(*found)) > 1


def _goes_without_saying(key: str, case: Case, names: Names) -> bool:
    usual = (_USUAL | KINDS[case.kind].own).get(unqualified(key), key_of(key).default)
    return key_of(key).quiet and key not in names.parameters and case.parameters[key] == usual


def _matters(key: str, given: dict[str, Any]) -> bool:
    is_analysed = "start" not in given or given["predict"] or given["optimize"] != "none"
    needs = {
        "grading": given.get("ratio", 1) != 1,
        "seed": given.get("start") == "random" or given.get("asymptotic"),
        "coarsest": given.get("cycle") != "two-grid",
        "tune": given.get("optimize") != "none",
        "walls": given.get("sides") != "periodic" and given.get("smoother") not in SWEEPS,
        "smoother": "stencil" not in given,
        **dict.fromkeys(("levels", "frequencies"), is_analysed),
        **dict.fromkeys(("schur_sweeps", "schur_tol"), given.get("schur") == "jacobi"),
    }
    return key in given and bool(needs.get(key, True))


def _dampings(key: str, cases: list[Result], names: Names) -> list[str]:
    """State the values of a damping that were used, by smoother if they differ."""
    values = ((r.case, r.values.get(key, r.case.parameters.get(key))) for r in cases)
    used = [(case, f"{value:.5g}") for case, value in values if isinstance(value, int | float)]
    numbers = list(dict.fromkeys(number for _, number in used))
    if len(numbers) <= 1:
        return [f"{names.symbol(key)} = {number}" for number in numbers]
    for by in ("smoother", "relaxation"):
        pairs = dict.fromkeys((names.label(case, by), number) for case, number in used)
        by_label = dict(pairs.keys())
        if len(by_label) == len(pairs) <= _MOST_LISTED and "" not in by_label:
            users = [", ".join(a for a, b in pairs if b == number) for number in numbers]
            listed = (f"{number} ({labels})" for number, labels in zip(numbers, users, strict=True))
            return [f"{names.symbol(key)} = {' or '.join(listed)}"]
    return [f"{names.symbol(key)} from {min(numbers, key=float)} to {max(numbers, key=float)}"]


def case_warnings(results: Results, names: Names) -> list[str]:
    """Return each warning of the cases once, as " at N = 8 and at N = 16: message"."""
    places = defaultdict(list)
    for result in results.cases:
        for message in result.warnings:
            places[message].append(names.describe(result.case))
    found = []
    for message, at in list(places.items())[:_MOST_WARNINGS]:
        listed = " and".join(f" at {place}" for place in at[:_MOST_LISTED])
        listed += f" and in {len(at) - _MOST_LISTED} more cases" * (len(at) > _MOST_LISTED)
        found.append(f"{listed * (len(at) < len(results.cases))}: {message}")
    if len(places) > _MOST_WARNINGS:
        found.append(f": there are {len(places) - _MOST_WARNINGS} more; each row has its own")
    return found


def warnings_for(results: Results, names: Names, values: Sequence[str]) -> Iterator[Note]:
    cases = results.cases
    rates = {"predicted", "asymptotic_factor"}.intersection(values)
    if any(rates & r.values.keys() and r.case.parameters["krylov"] != "none" for r in cases):
        fact = "Only the factor includes the Krylov method; the others are for the cycle alone."
        yield Note(fact, fact)
    if direct := [names.describe(r.case) for r in cases if r.values.get("grids") == 1]:
        where = f" ({'; '.join(direct[:4])}{' and more' * (len(direct) > 4)})" * bool(direct[0])
        fact = f"Solved directly, and not by cycles{where}"
        yield Note(f"{fact}; lower coarsest, or raise N.", f"{fact}.")
    if lattices := sorted({r.values["frequencies"] for r in cases if "frequencies" in r.values}):
        counts = " or ".join(map(str, lattices))
        fact = f"A step with an exact solve is analysed on {counts} low frequencies an axis."
        yield Note(fact, fact)
    if any(r.case.settings().get("boundary") == "mixed" for r in cases):
        fact = "Mixed conditions find only the orthotropic entries, and the moduli come from those."
        yield Note(fact, fact)
    yield from map(Note, _advice(results, names, values))


def _advice(results: Results, names: Names, values: Sequence[str]) -> Iterator[str]:
    cases, first = results.cases, results.cases[0].case.parameters
    analysed = results.experiment.labels.kind == "lfa" or first.get("predict")
    if analysed and "cycle" in names.keys and "levels" not in names.keys and first["levels"] == 2:
        yield "On two grids, LFA cannot tell V, W and F apart; raise levels."
    for name, key in (("predicted", "predict"), ("asymptotic_factor", "asymptotic")):
        if name in values and not first[key] and key not in names.keys:
            yield f"To compute {name}, set {key}: true."
    predicted = [r for r in cases if "predicted" in r.values and "predicted" in values]
    if unlike := [r for r in predicted if r.values["grids"] != r.case.parameters["levels"]]:
        given, grids = unlike[-1].case.parameters, unlike[-1].values["grids"]
        yield (
            f"The prediction ({analysed_cycle(given)}) is not for what was measured, such as the "
            f"{given['cycle']}-cycle on {grids} grids, which can be far slower. "
            "To bring them together, change levels, or use cycle: two-grid."
        )
    if "work" in values and any("cycles" in r.values and "work" not in r.values for r in cases):
        yield (
            "The work of an own relaxation, or with Galerkin operators, cannot be counted; "
            "compare seconds, with timed: true."
        )
    single = [r.case for r in cases if r.case.parameters.get("precision") == "single"]
    if not all(case.is_compiled() for case in single):
        yield "Sparse matrices ran in double precision; precision: single is for compiled kernels."
    yield from _sweeps_cut_short(cases, names, bool(predicted))


def _sweeps_cut_short(cases: list[Result], names: Names, predicted: bool) -> Iterator[str]:
    """Say if schur_tol ended the sweeps early, which goes without saying for the paper's method."""
    pairs = []
    for result in (result for result in cases if "sweeps" in result.values):
        most = result.case.parameters["schur_sweeps"]
        matters = predicted or "schur_sweeps" in names.keys or most != _USUAL["schur_sweeps"]
        if matters and result.values["sweeps"] < most:
            pairs.append((result.values["sweeps"], most))
    if pairs:
        made, most = min(pairs, key=lambda pair: pair[0] / pair[1])
        yield (
            f"schur_tol ended the Schur sweeps early: a step made as few as {made:.1f} of {most}, "
            f"on average. To make them all{', as LFA does' * predicted}, set schur_tol: 0."
        )
