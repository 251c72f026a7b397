"""Arrange an experiment's results as a table."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

from bsr_cli.config.case import own_values
from bsr_cli.config.expectations import Bounds
from bsr_cli.config.keys import COSTS, KINDS, is_modulus, is_share
from bsr_cli.presentation.naming import Names, shown, title_of
from bsr_cli.presentation.remarks import (
    Note,
    case_warnings,
    settings_line,
    tolerances,
    warnings_for,
)
from bsr_cli.report.tables import Cell, Table, in_one_form
from bsr_cli.results.records import worst
from bsr_cli.results.verdicts import Result, Results, ValueCheck

_MOST_COLUMNS = 10
_MOST_NOTES = 10
_FORMS = {"cycles": "g", "grids": "g", "work": ".0f", "sweeps": ".1f"}

Place = tuple[Result | None, str]  # a case, if there is one there, and the name of its value


def build_table(results: Results) -> Table:
    experiment, layout = results.experiment, results.experiment.table
    names = Names(experiment, [*(layout.rows or ()), *(layout.columns or ())])
    values = layout.values or _default_values(results)
    columns = _default_columns(results, names) if layout.columns is None else layout.columns
    keys = [key for key in dict.fromkeys([*(layout.rows or ()), *names.keys]) if key not in columns]
    by_row: dict[tuple[str, ...], dict[str, Result]] = defaultdict(dict)
    for result in results.cases:
        by_row[names.labels(result.case, keys)][names.describe(result.case, columns)] = result

    # With keys across the columns, each value gets a row; otherwise each gets a column.
    across = {heading: result for row in by_row.values() for heading, result in row.items()}
    value_names = {name: Cell(names.value(name), name=names.symbol(name)) for name in values}
    lines: list[tuple[list[Cell], list[Place]]] = []
    if columns:
        header = [*map(Cell, across)]
        spans = [_span(result, columns, names) for result in across.values()]
        for (labels, row), name in product(by_row.items(), values):
            value = [value_names[name]] if len(values) > 1 or not keys else []
            lines.append(([*map(Cell, labels), *value], [(row.get(h), name) for h in across]))
    else:
        header = [value_names[name] for name in values]
        spans = [_value_span(name, values, names) for name in values]
        for labels, row in by_row.items():
            lines.append(([*map(Cell, labels)], [(row[""], name) for name in values]))

    judged = any(name in result.checks for result in results.cases for name in values)
    before = [*[*map(names.symbol, keys), "value"][: len(lines[0][0])], *["source"] * judged]
    after = ["verdict"] * judged
    rows, references = _rows(results, lines, header, judged)
    notes = _notes(results, names, values)
    return Table(
        title=title_of(experiment),
        header=[*map(Cell, before), *header, *map(Cell, after)],
        rows=[list(row) for row in zip(*map(in_one_form, zip(*rows, strict=True)), strict=True)],
        labels=len(before),
        notes=[note.text for note in notes],
        facts=[note.fact for note in notes if note.fact],
        spans=[*(("", text) for text in before), *spans, *(("", text) for text in after)],
        references=references,
        settings=settings_line(results, names, [*keys, *columns], values),
        math=experiment.labels.math,
    )


def _rows(
    results: Results, lines: list[tuple[list[Cell], list[Place]]], header: list[Cell], judged: bool
) -> tuple[list[list[Cell]], list[int]]:
    """Return the rows, and the indices of those that hold reference values."""
    experiment, digits = results.experiment, results.experiment.table.digits
    several = len(tolerances(c for result in results.cases for c in result.checks.values())) > 1
    rows, references = [], []
    for label, places in lines:
        computed = [_value_cell(*place, digits) for place in places]
        rows.append([*label, Cell("computed"), *computed, Cell()] if judged else label + computed)
        checks = [result.checks.get(name) if result else None for result, name in places]
        if any(checks):
            pairs = zip(checks, places, strict=True)
            expected = [_reference_cell(check, name, digits) for check, (_, name) in pairs]
            references.append(len(rows))
            verdict = _verdict(checks, header, several)
            rows.append([*label, Cell(experiment.labels.reference), *expected, verdict])
    return rows, references


def _span(result: Result, columns: Sequence[str], names: Names) -> tuple[str, str]:
    """One key heads all its values; of several, the first one's value heads the others'."""
    if len(columns) == 1:
        return names.symbol(columns[0]), names.label(result.case, columns[0])
    return names.describe(result.case, columns[:1]), names.describe(result.case, columns[1:])


def _value_span(name: str, values: Sequence[str], names: Names) -> tuple[str, str]:
    what, _, field = name.partition("_")
    paired = what in ("error", "order") and {f"error_{field}", f"order_{field}"} <= set(values)
    return (field, what) if paired else ("", names.value(name))


def _default_values(results: Results) -> list[str]:
    kind, named = results.experiment.labels.kind, results.experiment.values
    present = {name for result in results.cases for name in result.values}
    shares = [name for name in named.values() if is_share(name)]
    # The first phase's share is what the others leave.
    values = [*shares[1:], *(named[name] for name in KINDS[kind].shown if name in named)]
    if any(result.case.parameters.get("optimize", "none") != "none" for result in results.cases):
        tuned = ("stencil", "omega", "schur_omega", "sigma", *own_values(results.experiment.cases))
        values = [*tuned, "smoothing_factor", *values]
    values = [name for name in dict.fromkeys(values) if name in present]
    expected = {name for _, name in results.experiment.expectations}
    values += [name for name in named.values() if name in expected and name not in values]
    return values or ["status"]


def _default_columns(results: Results, names: Names) -> Sequence[str]:
    """Put γ across as the paper does, or else N. Errors and moduli read best down a column."""
    if results.experiment.labels.kind in ("accuracy", "stiffness"):
        return ()
    for key in ("gamma", "N", "schur_sweeps", "levels", *["schur_omega"] * ("omega" in names.keys)):
        labels = {names.label(result.case, key) for result in results.cases}
        wanted = key in names.keys and key not in (results.experiment.table.rows or ())
        if wanted and "" not in labels and len(labels) <= _MOST_COLUMNS:
            return (key,)
    return ()


def _value_cell(result: Result | None, name: str, digits: int) -> Cell:
    if result is None:
        return Cell()
    value = result.value(name)
    missed = name in result.checks and result.checks[name].verdict == "MISSED"
    if name == "status" or (not result.settled and (value is None or name in COSTS)):
        cell = Cell(status=result.status)
    else:
        cell = _number_cell(value, name, digits)
    if name == "factor" and not result.settled:
        cell = replace(cell, status=result.status)
    return replace(cell, verdict="MISSED") if missed else cell


def _number_cell(value: object, name: str, digits: int) -> Cell:
    if not isinstance(value, (int, float)):
        return Cell(shown(value))
    if value == math.inf:
        return Cell("∞", name="inf")
    # A modulus has any unit, so a small one must not be rounded to zero.
    is_small = (is_modulus(name) or is_share(name)) and 0 < abs(value) < max(0.01, 10**-digits)
    style = "e" if name.startswith("error") or abs(value) >= 1e4 or is_small else "f"
    return Cell(value, _FORMS.get(name, f".{digits}{style}"))


def _reference_cell(check: ValueCheck | None, name: str, digits: int) -> Cell:
    if check is None:
        return Cell()
    reference = check.expectation.reference
    if isinstance(reference, str):
        cell = Cell(status=reference)
    elif not isinstance(reference, Bounds):
        cell = _number_cell(reference, name, digits)
    elif math.isinf(reference.max):
        cell = Cell(f"≥ {reference.min:g}")
    elif math.isinf(reference.min):
        cell = Cell(f"≤ {reference.max:g}")
    else:
        cell = Cell(f"{reference.min:g} to {reference.max:g}")
    return replace(cell, verdict=check.verdict) if check.verdict == "known difference" else cell


def _verdict(checks: list[ValueCheck | None], header: list[Cell], with_tolerance: bool) -> Cell:
    pairs = [(check, cell) for check, cell in zip(checks, header, strict=True) if check]
    remarks = [f"{c.verdict}: {cell.name or cell.value}" for c, cell in pairs if c.verdict != "met"]
    each = [f"{t:g}" for check, _ in pairs for t in tolerances([check]) if with_tolerance]
    return Cell(
        "; ".join(remarks) or "met",
        verdict=worst(check.verdict for check, _ in pairs),
        tolerance=", ".join(each if len(set(each)) > 1 else each[:1]),
    )


def _notes(results: Results, names: Names, values: Sequence[str]) -> list[Note]:
    labels, notes = results.experiment.labels, list(warnings_for(results, names, values))
    reasons: dict[str, list[str]] = defaultdict(list)
    for result in results.cases:
        place = f" at {described}" if (described := names.describe(result.case)) else ""
        if result.status == "failed":
            notes.append(Note(f"FAILED{place}: {result.values['error']}", f"FAILED{place}."))
            continue
        for name, check in result.checks.items():
            if check.verdict == "MISSED":
                cells = _value_cell(result, name, 4), _reference_cell(check, name, 4)
                found, wanted = (cell.around(cell.digits) or "missing" for cell in cells)
                missed = (
                    f"MISSED{place}: {names.symbol(name)} is {found}, {labels.reference} {wanted}."
                )
                notes.append(Note(missed, missed))
            elif check.verdict == "known difference" and check.expectation.known:
                reasons[check.expectation.known.reason].append(place)
    known = (f"Known difference{' and'.join(at[:4])}: {reason}" for reason, at in reasons.items())
    notes += [Note(text, text) for text in known]
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [
            Note.with_fix(f"And {len(notes) - _MOST_NOTES} more; see results.json.")
        ]
    notes[:0] = (Note.with_fix(f"Warning{text}.") for text in case_warnings(results, names))
    has_own = labels.note and not results.experiment.overrides
    return [Note(labels.note, labels.note), *notes] if has_own else notes
