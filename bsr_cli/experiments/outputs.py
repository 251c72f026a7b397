"""Name and write the files of one experiment."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bsr_cli.config.experiment import Config, Experiment
from bsr_cli.experiments.computing import tuned_analysis
from bsr_cli.experiments.store import CASES, code_fingerprint
from bsr_cli.lfa.analysis import picture_data
from bsr_cli.presentation.charting import Spectra, describe_plot
from bsr_cli.presentation.remarks import log_problem
from bsr_cli.report.chart import Chart
from bsr_cli.report.latex import LatexStyle, as_latex
from bsr_cli.report.markup import formula_faults
from bsr_cli.report.page import as_html
from bsr_cli.report.tables import Table, as_csv, as_markdown
from bsr_cli.results.records import Json, as_cases_csv
from bsr_cli.results.verdicts import Results, standing, summary, tally_of
from bsr_cli.support.files import file_stem, write_text
from bsr_cli.support.sources import installed_version

_TABLE_ENDINGS = (".md", ".csv", ".tex")
_CASES_ENDING = ".cases.csv"
_POINTS_AN_INCH = 72.27


@dataclass(frozen=True)
class Picture:
    plot: Chart | Spectra
    paths: list[Path]
    stamp: Path  # holds a digest of what was last drawn

    def is_current(self) -> bool:
        with suppress(OSError):
            return bool(code_fingerprint()) and self.stamp.read_bytes() == self._digest().encode()
        return False

    def draw(self) -> None:
        # matplotlib is slow to import
        from bsr_cli.report.drawing.fourier import draw_analyses
        from bsr_cli.report.drawing.plots import draw_chart

        if isinstance(self.plot, Chart):
            draw_chart(self.paths, self.plot)
        else:
            data = [(title, picture_data(tuned_analysis(c))) for title, c in self.plot.cases]
            draw_analyses(self.paths, data, self.plot.look)
        write_text(self.stamp, self._digest())

    def _digest(self) -> str:
        """Hash the plot, the code and the files, which may have been replaced since."""
        inputs = [code_fingerprint(), installed_version("matplotlib"), self.plot]
        digest = hashlib.sha256(repr(inputs).encode())
        for path in self.paths:
            digest.update(path.read_bytes())
        return digest.hexdigest()


def files_of(experiment: Experiment, plotted: bool = True) -> list[str]:
    formats = experiment.plot.formats if experiment.plot and plotted else ()
    endings = [*_TABLE_ENDINGS, _CASES_ENDING, *(f".{name}" for name in dict.fromkeys(formats))]
    return [file_stem(experiment.name) + ending for ending in endings]


def stored_files(name: str, entry: Json) -> list[str]:
    """List the files of an entry in results.json or provenance.json. bsr 1.0 recorded none."""
    stem = file_stem(name)
    endings = [*_TABLE_ENDINGS, *[".png", ".pdf"] * entry.get("plotted", True)]
    own = [stem + ending for ending in (*_TABLE_ENDINGS, _CASES_ENDING, ".png", ".pdf", ".svg")]
    return [file for file in own if file in entry.get("files", [stem + e for e in endings])]


def picture_of(results: Results, folder: Path) -> Picture | None:
    if (plot := describe_plot(results)) is None:
        return None
    name = results.experiment.name
    paths = [folder / file for file in files_of(results.experiment)[len(_TABLE_ENDINGS) + 1 :]]
    if not any(path.suffix == ".png" for path in paths):
        paths.append(_preview(folder, name))
    return Picture(plot, paths, _preview(folder, name).with_suffix(".drawn"))


def write_tables(folder: Path, results: Results, table: Table) -> None:
    experiment, layout = results.experiment, results.experiment.table
    stem = file_stem(experiment.name)
    width = layout.width * _POINTS_AN_INCH
    style = LatexStyle(layout.label or f"tab:{stem}", layout.booktabs, layout.float, width)
    write_text(folder / f"{stem}.md", as_markdown(table))
    write_text(folder / f"{stem}.csv", as_csv(table))
    write_text(folder / f"{stem}.tex", as_latex(table, style))
    write_text(folder / f"{stem}{_CASES_ENDING}", as_cases_csv(results.records()))
    if table.math:
        texts = [table.title, *table.notes, experiment.labels.reference]
        if plot := experiment.plot:
            names = plot.names.values() if isinstance(plot.names, dict) else plot.names
            texts += filter(None, [plot.title, plot.x_label, plot.y_label, *names])
        for fault in dict.fromkeys(fault for text in texts for fault in formula_faults(text)):
            log_problem(experiment.name, fault)


def entry_of(results: Results, table: Table, config: str, plotted: bool) -> Json:
    experiment = results.experiment
    return {
        "name": experiment.name,
        "config": config,
        "passed": results.passed,
        "verdict": summary(results.tally),
        "counterpart": "" if experiment.overrides else experiment.labels.counterpart,
        "plotted": plotted,
        "files": files_of(experiment, plotted),
        "table": table.as_json(),
    }


def page_of(folder: Path, config: Config, entries: list[Json], cases: dict[str, list[Json]]) -> str:
    tally = tally_of(case for entry in entries for case in cases[entry["name"]])
    return as_html(
        title=config.title,
        math=config.math,
        verdict=summary(tally),
        standing=standing(tally),
        sections=[_section(entry, cases[entry["name"]], folder) for entry in entries],
    )


def _section(entry: Json, cases: list[Json], folder: Path) -> Json:
    png = f"{file_stem(entry['name'])}.png"
    is_own = png in stored_files(entry["name"], entry)
    picture = folder / png if is_own else _preview(folder, entry["name"])
    data = picture.read_bytes() if entry["plotted"] and picture.is_file() else None
    table = Table.from_json(entry["table"])
    return entry | {"table": table, "standing": standing(tally_of(cases)), "picture": data}


def _preview(folder: Path, name: str) -> Path:
    """Return where the page's picture is kept if the formats leave out PNG."""
    return folder / CASES / f"{file_stem(name)}.png"
