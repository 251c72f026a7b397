"""Running a config from Python."""

import logging
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from bsr_cli.config.experiment import config_of, read_config
from bsr_cli.config.parsing import tree_of
from bsr_cli.experiments.computing import check_case
from bsr_cli.experiments.executors import Workers
from bsr_cli.experiments.naming import Names
from bsr_cli.experiments.remarks import case_warnings
from bsr_cli.experiments.results import summary
from bsr_cli.experiments.rows import Row, row_of
from bsr_cli.experiments.runner import Run
from bsr_cli.model.errors import InputError, warn


def run(
    config: str | PathLike[str] | Mapping[str, Any], out: str | PathLike[str] | None = None
) -> list[Row]:
    """Run a config, given as the path of its file or as a dict, in this process.

    out: a result folder, which is resumed and written as by `bsr run`. Without one, nothing is
        read from earlier runs, and nothing is written.

    Returns one row a case, as `load_results` does. Raises `InputError` for a bad config. A case
    that diverges, fails or misses an expected value is a row with that `status` or `verdict`.
    What its cases warn of is in their rows, and is given as an `AccuracyWarning` at the end.
    """
    if isinstance(config, Mapping):
        read = config_of(tree_of(config, "config"), None, {}, check_case)
    elif isinstance(config, (str, PathLike)):
        read = read_config(Path(config), (), check_case)
    else:
        raise InputError(f"config must be the path of a file or a dict, not {config!r}")
    job = Run(read, None if out is None else Path(out))
    for _ in job.compute(here := Workers()):
        pass
    judged = job.judged() if out is None else [results for results, _ in job.publish(here)]
    for results in judged:
        name, names = results.experiment.name, Names(results.experiment)
        warn(*(name + text for text in case_warnings(results, names)))
        if not results.passed:
            logging.getLogger("bsr_cli").warning("%s: %s", name, summary(results.tally))
    return [row_of(record) for results in judged for record in results.records()]
