"""`bsr run` computes the cases of a config, and writes their tables and plots."""

from collections import Counter
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import click

from bsr_cli.cli.terminal import (
    FAILURE,
    PATH,
    count,
    overrides_option,
    plugins_option,
    progress_bar,
    say,
    show,
)
from bsr_cli.support.errors import InputError

if TYPE_CHECKING:
    from bsr_cli.experiments.executors import Workers
    from bsr_cli.experiments.runner import Run


@click.command()
@click.argument("config", type=PATH)
@click.option(
    "--out", type=PATH, metavar="DIR", help="Where results go.  [default: results/<config's stem>]"
)
@click.option(
    "--only", metavar="NAME", multiple=True, help="Run this experiment alone; repeatable."
)
@overrides_option("Override a key in every experiment; repeatable.")
@plugins_option()
@click.option(
    "--jobs",
    "-j",
    type=click.IntRange(min=1),
    metavar="N",
    help="The number of processes, at most one for each core.  [default: one, and more if the "
    "run is long]",
)
@click.option("--scheduler", metavar="ADDRESS", help="Run the cases on this Dask scheduler.")
@click.option(
    "--wait",
    type=click.FloatRange(min=0),
    metavar="SECONDS",
    help="How long to wait while the scheduler has no worker.  [default: no limit for the "
    "first worker, then 60]",
)
@click.option("--force", is_flag=True, help="Compute again the cases that are stored.")
@click.option("--dry-run", is_flag=True, help="Check the config, count cases and memory, and stop.")
def run(
    config: Path,
    out: Path | None,
    only: tuple[str, ...],
    overrides: tuple[str, ...],
    plugins: tuple[Path, ...],
    jobs: int | None,
    scheduler: str | None,
    wait: float | None,
    force: bool,
    dry_run: bool,
) -> None:
    """Run the experiments of a config.

    CONFIG is a YAML file of experiments (see docs/configs.md). Each gets a table and a plot.
    A case, which is one combination of an experiment's values, is stored as soon as it is
    finished, so a second run computes only what is new.

    \b
    Examples:
      bsr run configs/tables.yaml
      bsr run configs/tables.yaml --only table-4 --set N=128 --out results/trial
    """
    from bsr_cli.config.experiment import read_config
    from bsr_cli.config.plugins import read_plugins
    from bsr_cli.experiments.computing import check_case
    from bsr_cli.experiments.executors import Workers
    from bsr_cli.experiments.folder import namesakes
    from bsr_cli.experiments.runner import Run
    from bsr_cli.presentation.naming import Names
    from bsr_cli.presentation.remarks import case_warnings
    from bsr_cli.report.tables import as_text
    from bsr_cli.results.verdicts import summary

    if scheduler and (jobs or 1) > 1:
        raise click.UsageError("--jobs is for this machine and --scheduler for a cluster; give one")
    folder, workers = out or Path("results", config.stem), Workers(jobs, scheduler, wait)
    read = read_config(config, overrides, check_case, read_plugins(plugins))
    job = Run(read, folder, only, force)
    taken = {name.casefold(): other for name, other in namesakes(folder, read).items()}
    if not out and (names := [e.name for e in job.experiments if e.name.casefold() in taken]):
        raise InputError(
            f"{folder} holds {names[0]!r} from {taken[names[0].casefold()]}, another config of "
            f"this name; choose a folder with --out, or replace those results with --out {folder}"
        )
    total = sum(len(experiment.cases) for experiment in job.experiments)
    if dry_run:
        _describe(job, workers, total)
        return
    repeats = total - len(job.pending) - job.stored
    shared = f" Experiments share {repeats:,} more." if repeats else ""
    say(f"{count(len(job.pending), 'distinct case')} to compute, {job.stored:,} stored.{shared}")
    with workers:
        _compute(job, workers)
        finished = job.publish(workers)
    for _, table in finished:
        show(as_text(table) + "\n")
    for results, _ in finished:  # again, since the tables may go to a file
        for text in case_warnings(results, Names(results.experiment)):
            say(f"Warning: {results.experiment.name}{text}")
    tally = sum((results.tally for results, _ in finished), Counter[str]())
    show(f"{count(total, 'case')}: {summary(tally)}.")
    say(f"Tables, plots and report.html are in {folder}")
    if not out and any(experiment.overrides for experiment in job.experiments):
        say("They are titled with what --set changed. Run without it to get the config's own back.")
    if not all(results.passed for results, _ in finished):
        raise SystemExit(FAILURE)


def _compute(job: "Run", workers: "Workers") -> None:
    from bsr_cli.presentation.naming import Names

    by_name = {experiment.name: experiment for experiment in job.experiments}
    names = cache(lambda name: Names(by_name[name]))
    with (
        progress_bar(total=len(job.pending), unit="case") as bar,
        closing(job.compute(workers)) as done,
    ):
        try:
            for experiment, case, (status, values, _) in done:
                if status == "failed":
                    parts = [experiment.name, names(experiment.name).describe(case)]
                    bar.clear()
                    say(f"FAILED: {', '.join(filter(None, parts))}: {values['error']}")
                bar.update()
        except (KeyboardInterrupt, OSError):
            bar.close()
            say("The finished cases are stored; run the same command to go on.")
            raise


def _describe(job: "Run", workers: "Workers", total: int) -> None:
    from bsr_cli.experiments.computing import memory_needed
    from bsr_cli.support.machine import available_bytes

    for experiment in job.experiments:
        show(f"{experiment.name}: {count(len(experiment.cases), 'case')}")
    show(f"{count(total, 'case')}: {len(job.pending):,} to compute, {job.stored:,} stored.")
    needed, where = memory_needed(job.pending.values()), "on each worker"
    if not workers.scheduler:
        needed *= workers.processes(job.pending.values())
        where = f"of the {available_bytes() / 2**30:.1f} GiB free"
    show(f"Peak memory: about {needed / 2**30:,.1f} GiB {where}.")
