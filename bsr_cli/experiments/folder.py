"""A result folder: reading it, and bringing it up to date without losing what else it holds."""

import json
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from filelock import FileLock

from bsr_cli.config.experiment import Config
from bsr_cli.experiments.provenance import environment
from bsr_cli.experiments.results import Results, summary
from bsr_cli.experiments.store import CaseStore
from bsr_cli.experiments.stored import FORMAT, RESULTS, Json, read_results
from bsr_cli.report import tables
from bsr_cli.report.files import DRAFTS, file_stem, write_text
from bsr_cli.report.page import Section, as_html
from bsr_cli.report.tables import Table

_TABLE_WRITERS = {".md": tables.as_markdown, ".csv": tables.as_csv, ".tex": tables.as_latex}
_PLOT_ENDINGS = (".png", ".pdf")
_PROVENANCE = "provenance.json"


def publish(folder: Path, config: Config, finished: list[tuple[Results, Table]]) -> None:
    """Replace these experiments. Drop those that the config no longer has, and keep the rest."""
    with FileLock(CaseStore(folder).folder / "lock"):
        for abandoned in folder.glob(DRAFTS):
            abandoned.unlink()
        old = read_results(folder) if (folder / RESULTS).exists() else {"cases": []}
        before = {entry["name"]: entry for entry in old.get("experiments", [])}
        fresh = {
            r.experiment.name: _write_experiment(folder, config, r, table) for r, table in finished
        }
        stems = {file_stem(name).casefold() for name in fresh}
        kept = {n: entry for n, entry in before.items() if file_stem(n).casefold() not in stems}
        names = [e.name for e in config.experiments if e.name in fresh or e.name in kept]
        names = [
            n for n in kept if n not in names and kept[n]["config"] != config.path.name
        ] + names
        entries = [fresh.get(name) or kept[name] for name in names]

        cases: dict[str, list[Json]] = {name: [] for name in names}
        for record in old["cases"]:
            cases.get(record["experiment"], []).append(record)
        cases |= {results.experiment.name: results.records() for results, _ in finished}
        _write_provenance(folder, config, [results for results, _ in finished], names)
        write_text(
            folder / "report.html", as_html(config.title, [_section(folder, e) for e in entries])
        )
        write_text(folder / RESULTS, _dump([r for name in names for r in cases[name]], entries))
        for stale in _files(before.values()) - _files(entries):
            (folder / stale).unlink(missing_ok=True)


def _write_experiment(folder: Path, config: Config, results: Results, table: Table) -> Json:
    from bsr_cli.experiments.plotting import draw_plot  # matplotlib is slow to import

    stem = file_stem(results.experiment.name)
    for ending, write in _TABLE_WRITERS.items():
        write_text(folder / f"{stem}{ending}", write(table))
    plotted = draw_plot(results, [folder / f"{stem}{ending}" for ending in _PLOT_ENDINGS])
    return {
        "name": results.experiment.name,
        "config": config.path.name,
        "passed": results.passed,
        "verdict": summary(results.tally),
        "plotted": plotted,
        "table": asdict(table),
    }


def _files(entries: Iterable[Json]) -> set[str]:
    return {
        file_stem(entry["name"]) + ending
        for entry in entries
        for ending in (*_TABLE_WRITERS, *(_PLOT_ENDINGS if entry["plotted"] else ()))
    }


def _section(folder: Path, entry: Json) -> Section:
    picture = folder / f"{file_stem(entry['name'])}.png"
    data = picture.read_bytes() if entry["plotted"] and picture.is_file() else None
    return Section(Table(**entry["table"]), entry["verdict"], entry["passed"], data)


def _dump(cases: list[Json], entries: list[Json]) -> str:
    """One case a line, which keeps differences between versions readable."""

    def lines(records: list[Json]) -> str:
        return ",\n".join(json.dumps(record, allow_nan=False) for record in records)

    return (
        f'{{"format": {FORMAT},\n"cases": [\n{lines(cases)}\n],\n'
        f'"experiments": [\n{lines(entries)}\n]}}\n'
    )


def _write_provenance(
    folder: Path, config: Config, finished: list[Results], names: list[str]
) -> None:
    """By experiment, since --only may have run them with different code."""
    try:
        entries = dict(json.loads((folder / _PROVENANCE).read_bytes())["experiments"])
    except (OSError, ValueError, KeyError, TypeError):
        entries = {}
    shared = environment(config.path.parent) | {"config": config.path.name}
    for results in finished:
        used: dict[str, dict[Any, None]] = {}
        for case in results.experiment.cases:
            for key, value in case.parameters.items():
                used.setdefault(key, {})[value] = None
        settings = {
            key: list(values) if len(values) > 1 else next(iter(values))
            for key, values in used.items()
        }
        seeds = list(used.get("seed", ()))
        kind = results.experiment.labels.kind
        entries[results.experiment.name] = shared | {
            "kind": kind,
            "seeds": seeds,
            "settings": settings,
        }
    kept = {name: entries[name] for name in names if name in entries}
    write_text(
        folder / _PROVENANCE, json.dumps({"format": FORMAT, "experiments": kept}, indent=1) + "\n"
    )
