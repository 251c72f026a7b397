"""Cases as flat rows, for pandas and for NAME.cases.csv."""

import json
import math
from os import PathLike
from pathlib import Path
from typing import Any

from bsr_cli.experiments.results_file import Json, read_results, worst
from bsr_cli.report.tables import csv_text

Row = dict[str, Any]


def load_results(folder: str | PathLike[str]) -> list[Row]:
    """The cases of a result folder, ready for `pandas.DataFrame(rows)`.

    Each is a flat dict of `experiment`, `kind`, `status`, the parameters and the values; and of
    `verdict` and `warnings`, if it has any. Histories, stencils and warnings are tuples.
    """
    return [row_of(record) for record in read_results(Path(folder))["cases"]]


def row_of(record: Json) -> Row:
    row = {key: record[key] for key in ("experiment", "kind", "status")}
    if record.get("verdicts"):
        row["verdict"] = worst(record["verdicts"].values())
    if record.get("warnings"):  # a problem's own parameter keeps its name
        name = "result.warnings" if "warnings" in record["parameters"] else "warnings"
        row[name] = tuple(record["warnings"])
    given = {
        k: math.inf if v == "inf" and k != "problem" else v for k, v in record["parameters"].items()
    }
    return row | {key: _frozen(value) for key, value in (given | record["values"]).items()}


def as_cases_csv(records: list[Json]) -> str:
    rows = list(map(row_of, records))
    columns = list(dict.fromkeys(key for row in rows for key in row))
    return csv_text([columns, *([_written(row.get(key)) for key in columns] for row in rows)])


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, (list, tuple)) else value


def _written(value: Any) -> str:
    return "" if value is None else json.dumps(value) if isinstance(value, tuple) else str(value)
