"""Read and write cases as plain data: in results.json, and as flat rows for pandas and CSV."""

import json
import math
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

from bsr_cli.method.catalog import BRAESS_SARAZIN
from bsr_cli.report.tables import csv_text
from bsr_cli.support.errors import InputError

FORMAT = 1
RESULTS = "results.json"

Json = dict[str, Any]
Row = dict[str, Any]

# The keys that the records of results.json must have, by the type of their values.
_CASE = {str: ("experiment", "kind", "status"), dict: ("parameters", "values")}
_EXPERIMENT = {str: ("name", "config", "verdict"), bool: ("passed", "plotted"), dict: ("table",)}


def read_results(folder: Path) -> Json:
    path = folder if folder.is_file() else folder / RESULTS
    if path.suffix in (".csv", ".md", ".tex", ".html", ".yaml"):
        raise InputError(f"{path} is no result folder; name the folder that `bsr run` wrote")
    try:
        results = json.loads(path.read_bytes())
        if (version := results["format"]) > FORMAT:
            raise InputError(f"{path} has format {version}, from a newer bsr; upgrade to read it")
        if _fit(results["cases"], _CASE) and _fit(results.get("experiments", []), _EXPERIMENT):
            return dict(results) | {"cases": list(map(_upgraded, results["cases"]))}
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}; name a folder that `bsr run` wrote"
        ) from None
    except (ValueError, KeyError, TypeError, RecursionError):
        pass
    raise InputError(f"{path} is damaged, or not from bsr; move it away, or use another folder")


def _fit(records: list[Json], shape: dict[Any, Any]) -> bool:
    return all(isinstance(r[key], kind) for r in records for kind in shape for key in shape[kind])


def _upgraded(case: Json) -> Json:
    """Name the one relaxation and the one problem that bsr 1.0 had, and did not record."""
    given = case["parameters"]
    if given.keys() & {"relaxation", "coarsening"} or case["kind"] == "stiffness":
        return case
    sides = {"sides": "fixed"} if case["kind"] == "multigrid" else {}
    return case | {"parameters": given | {"relaxation": BRAESS_SARAZIN} | sides}


def dump_results(cases: list[Json], entries: list[Json]) -> str:
    """Write one case a line, which keeps differences between versions readable."""

    def lines(records: list[Json]) -> str:
        return ",\n".join(json.dumps(record, allow_nan=False) for record in records)

    return (
        f'{{"format": {FORMAT},\n"cases": [\n{lines(cases)}\n],\n'
        f'"experiments": [\n{lines(entries)}\n]}}\n'
    )


def strict(entries: Json) -> Json:
    """Replace infinity, which JSON lacks, by "inf"."""
    return {key: "inf" if value == math.inf else value for key, value in entries.items()}


def worst(verdicts: Iterable[str]) -> str:
    return max(verdicts, key=["met", "known difference", "MISSED"].index)


def load_results(folder: str | PathLike[str]) -> list[Row]:
    """Return the cases of a folder that `bsr run` wrote, ready for `pandas.DataFrame(rows)`.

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
    return row | {
        key: math.inf if value == "inf" and key != "problem" else _frozen(value)
        for key, value in (record["parameters"] | record["values"]).items()
    }


def as_cases_csv(records: list[Json]) -> str:
    rows = list(map(row_of, records))
    columns = list(dict.fromkeys(key for row in rows for key in row))
    return csv_text([columns, *([_written(row.get(key)) for key in columns] for row in rows)])


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, (list, tuple)) else value


def _written(value: Any) -> str:
    return "" if value is None else json.dumps(value) if isinstance(value, tuple) else str(value)
