"""A result folder: reading it, and bringing it up to date without losing what else it holds."""

import json
import logging
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

from filelock import FileLock

from bsr_cli.config.experiment import Config, Experiment
from bsr_cli.experiments.provenance import describe
from bsr_cli.experiments.results import Results, summary
from bsr_cli.experiments.store import CaseStore
from bsr_cli.experiments.stored import FORMAT, RESULTS, Json, read_results
from bsr_cli.model.errors import InputError
from bsr_cli.report import tables
from bsr_cli.report.files import DRAFTS, file_stem, write_text
from bsr_cli.report.page import Section, as_html
from bsr_cli.report.tables import Table

_TABLE_WRITERS = {".md": tables.as_markdown, ".csv": tables.as_csv, ".tex": tables.as_latex}
_PLOT_ENDINGS = (".png", ".pdf")
_PAGE = "report.html"
_PROVENANCE = "provenance.json"


def check_ownership(folder: Path, experiments: list[Experiment]) -> None:
    """Refuse a folder in which a run would overwrite a file that bsr did not write."""
    wanted = {
        folder / f"{file_stem(experiment.name)}{ending}": experiment.name
        for experiment in experiments
        for ending in _endings(plotted=experiment.plot is not None)
    }
    present = [path for path in (*wanted, folder / _PAGE, folder / _PROVENANCE) if path.exists()]
    # The provenance is written first, so it also accounts for the files of a run that was killed.
    ours = {name.casefold() for name in [*_stored(folder)[0], *_stored_provenance(folder)]}
    for path in present:
        if not (wanted[path].casefold() in ours if path in wanted else ours):
            raise InputError(f"{path} is not from bsr; move it away, or choose another --out")


def publish(folder: Path, config: Config, finished: list[tuple[Results, Table]]) -> None:
    """Replace these experiments. Drop those that the config no longer has, and keep the rest."""
    with FileLock(CaseStore(folder).folder / "lock"):
        for abandoned in folder.glob(DRAFTS):
            abandoned.unlink()
        before, cases = _stored(folder)
        fresh = [results.experiment for results, _ in finished]
        names = _names_after(before, config, {experiment.name for experiment in fresh})
        provenance = _stored_provenance(folder) | describe(fresh, config.path)
        kept = {name: provenance[name] for name in names if name in provenance}
        text = json.dumps({"format": FORMAT, "experiments": kept}, indent=1)
        write_text(folder / _PROVENANCE, text + "\n")

        by_name = dict(before)
        for results, table in finished:
            by_name[results.experiment.name] = _write_experiment(folder, config, results, table)
            cases[results.experiment.name] = results.records()
        entries = [by_name[name] for name in names]
        write_text(folder / _PAGE, as_html(config.title, [_section(folder, e) for e in entries]))
        write_text(folder / RESULTS, _dump([case for n in names for case in cases[n]], entries))

        current = {file.casefold() for file in _files(entries)}
        for file in _files(before.values()):
            if file.casefold() not in current:
                (folder / file).unlink(missing_ok=True)
        for name in before.keys() - names:
            message = "Removed the results of %r, which %s no longer has."
            logging.getLogger("bsr_cli").warning(message, name, config.path.name)


def _stored(folder: Path) -> tuple[dict[str, Json], dict[str, list[Json]]]:
    """The entry and the cases of each experiment in the folder."""
    old = read_results(folder) if (folder / RESULTS).exists() else {"cases": []}
    cases = defaultdict(list)
    for case in old["cases"]:
        cases[case["experiment"]].append(case)
    return {entry["name"]: entry for entry in old.get("experiments", [])}, cases


def _stored_provenance(folder: Path) -> dict[str, Json]:
    try:
        stored = json.loads((folder / _PROVENANCE).read_bytes())
        return dict(stored["experiments"]) if stored["format"] == FORMAT else {}
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def _names_after(before: dict[str, Json], config: Config, fresh: set[str]) -> list[str]:
    """Other configs' experiments, then this one's that have results, in its order."""
    own = [e.name for e in config.experiments if e.name in fresh or e.name in before]
    taken = {name.casefold() for name in own}
    others = [name for name, entry in before.items() if entry["config"] != config.path.name]
    return [name for name in others if name.casefold() not in taken] + own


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


def _endings(plotted: bool) -> tuple[str, ...]:
    return (*_TABLE_WRITERS, *(_PLOT_ENDINGS if plotted else ()))


def _files(entries: Iterable[Json]) -> list[str]:
    return [file_stem(e["name"]) + ending for e in entries for ending in _endings(e["plotted"])]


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
