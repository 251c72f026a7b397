"""An experiment's results, arranged as a table."""

import math
from collections import defaultdict
from collections.abc import Sequence

from bsr_cli.config.case import KINDS
from bsr_cli.config.expectations import Bounds
from bsr_cli.experiments.naming import Names, shown, symbol
from bsr_cli.experiments.results import Check, Result, Results
from bsr_cli.report.tables import Table

_MOST_COLUMNS = 10
_MOST_NOTES = 10

Cell = tuple[Result | None, str]  # a case, if there is one there, and the name of its value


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
    headings = list(dict.fromkeys(heading for row in by_row.values() for heading in row))
    lines: list[tuple[list[str], list[Cell]]] = []
    for labels, row in by_row.items():
        if not columns:
            lines.append(([*labels], [(row[""], name) for name in values]))
        for name in values if columns else ():
            label = [symbol(name)] if len(values) > 1 or not keys else []
            lines.append(([*labels, *label], [(row.get(heading), name) for heading in headings]))
    labels_header = [*map(symbol, keys), "value"][: len(lines[0][0])]
    header = headings if columns else [*map(symbol, values)]

    judged = any(name in result.checks for result in results.cases for name in values)
    rows = []
    for label, cells in lines:
        computed = [_value_text(*cell, layout.digits) for cell in cells]
        rows.append([*label, "computed", *computed, ""] if judged else [*label, *computed])
        checks = [result.checks.get(name) if result else None for result, name in cells]
        if any(checks):
            references = [
                _reference_text(c, cell[1], layout.digits)
                for c, cell in zip(checks, cells, strict=True)
            ]
            rows.append(
                [*label, experiment.labels.reference, *references, _verdict(checks, header)]
            )
    return Table(
        title=experiment.labels.title or experiment.name,
        header=[*labels_header, "source", *header, "verdict"] if judged else labels_header + header,
        rows=rows,
        labels=len(labels_header) + judged,
        notes=_notes(results, names),
    )


def _default_values(results: Results) -> list[str]:
    kind = results.experiment.labels.kind
    present = {name for result in results.cases for name in result.values}
    values = [name for name in KINDS[kind].shown if name in present]
    if any(result.case.parameters.get("optimize", "none") != "none" for result in results.cases):
        values = [
            name
            for name in ("stencil", "omega", "schur_omega", "smoothing_factor")
            if name in present
        ] + values
    expected = {name for _, name in results.experiment.expectations}
    values += [name for name in KINDS[kind].values if name in expected and name not in values]
    return values or ["status"]


def _default_columns(results: Results, names: Names) -> Sequence[str]:
    """γ as in the paper, or else N; but errors and their orders read best down a column."""
    if results.experiment.labels.kind == "accuracy":
        return ()
    for key in ("gamma", "N", "schur_sweeps", "levels", *["schur_omega"] * ("omega" in names.keys)):
        narrow = len({names.label(result.case, key) for result in results.cases}) <= _MOST_COLUMNS
        if key in names.keys and key not in (results.experiment.table.rows or ()) and narrow:
            return (key,)
    return ()


def _value_text(result: Result | None, name: str, digits: int) -> str:
    if result is None:
        return ""
    value = result.value(name)
    if not result.settled and (value is None or name == "cycles"):
        return result.status
    text = _number_text(value, name, digits)
    return text if result.settled or name != "factor" else f"{text} ({result.status})"


def _number_text(value: object, name: str, digits: int) -> str:
    if not isinstance(value, float):
        return shown(value)
    if name == "cycles":
        return f"{value:g}"
    return (
        f"{value:.{digits}e}" if name.startswith("error") or value >= 1e4 else f"{value:.{digits}f}"
    )


def _reference_text(check: Check | None, name: str, digits: int) -> str:
    reference = check.expectation.reference if check else None
    if not isinstance(reference, Bounds):
        return _number_text(reference, name, digits)
    if math.isinf(reference.max):
        return f"≥ {reference.min:g}"
    return (
        f"≤ {reference.max:g}"
        if math.isinf(reference.min)
        else f"{reference.min:g} to {reference.max:g}"
    )


def _verdict(checks: list[Check | None], header: list[str]) -> str:
    pairs = zip(checks, header, strict=True)
    remarks = [
        f"{check.verdict}: {name}" for check, name in pairs if check and check.verdict != "met"
    ]
    return "; ".join(remarks) or "met"


def _notes(results: Results, names: Names) -> list[str]:
    experiment, first = results.experiment, results.cases[0].case.parameters
    labels, notes = experiment.labels, []
    analysed = labels.kind == "lfa" or first.get("predict")
    if analysed and "cycle" in names.keys and "levels" not in names.keys and first["levels"] == 2:
        notes.append("On two grids, LFA cannot tell V, W and F apart; raise levels.")
    for name, key in (("predicted", "predict"), ("asymptotic_factor", "asymptotic")):
        if name in (experiment.table.values or ()) and not first[key] and key not in names.keys:
            notes.append(f"To compute {name}, set {key}: true.")
    for result in results.cases:
        place = f" at {described}" if (described := names.describe(result.case)) else ""
        if result.status == "failed":
            notes.append(f"FAILED{place}: {result.values['error']}")
            continue
        for name, check in result.checks.items():
            known = check.expectation.known
            if check.verdict == "MISSED":
                found, wanted = (
                    _value_text(result, name, 4) or "missing",
                    _reference_text(check, name, 4),
                )
                notes.append(
                    f"MISSED{place}: {symbol(name)} is {found}, {labels.reference} {wanted}."
                )
            elif check.verdict == "known difference" and known:
                notes.append(f"Known difference{place}: {known.reason}")
    if len(notes) > _MOST_NOTES:
        notes[_MOST_NOTES:] = [f"And {len(notes) - _MOST_NOTES} more; see results.json."]
    return [labels.note, *notes] if labels.note else notes
