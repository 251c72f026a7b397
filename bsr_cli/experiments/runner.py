"""A run: find what is stored, compute the rest, judge it all, and write the folder."""

from collections.abc import Generator, Sequence
from contextlib import closing
from pathlib import Path

from bsr_cli.config.case import Case
from bsr_cli.config.experiment import Config, Experiment
from bsr_cli.experiments.case_store import CaseStore, case_key
from bsr_cli.experiments.computing import Outcome
from bsr_cli.experiments.executors import Workers
from bsr_cli.experiments.folder import check_ownership, publish
from bsr_cli.experiments.results import Results
from bsr_cli.experiments.tabulating import build_table
from bsr_cli.model.errors import InputError, suggestion
from bsr_cli.report.files import check_folder
from bsr_cli.report.tables import Table


class Run:
    """Making one changes nothing on disk. Without a folder, nothing is stored."""

    def __init__(
        self, config: Config, folder: Path | None, only: Sequence[str] = (), force: bool = False
    ) -> None:
        self.experiments = _selected(config, only)
        if folder:
            check_folder(folder)
            check_ownership(folder, self.experiments)
        self._config, self._folder, self._store = config, folder, folder and CaseStore(folder)
        self._keys = [[case_key(case) for case in e.cases] for e in self.experiments]
        self._outcomes: dict[str, Outcome] = {}
        self._owners: dict[str, Experiment] = {}
        self.pending: dict[str, Case] = {}  # a case that several experiments share runs once
        for experiment, keys in zip(self.experiments, self._keys, strict=True):
            for key, case in zip(keys, experiment.cases, strict=True):
                if self._store and not force and (outcome := self._store.get(key)):
                    self._outcomes[key] = outcome
                else:
                    self.pending[key] = case
                    self._owners.setdefault(key, experiment)

    @property
    def stored(self) -> int:
        return len(self._outcomes)

    def compute(self, workers: Workers) -> Generator[tuple[Experiment, Case, Outcome]]:
        """Each pending case as it finishes, once it is stored."""
        if self._store:
            self._store.create()
        with closing(workers.compute(self.pending)) as outcomes:
            for key, outcome in outcomes:
                if self._store and outcome.status != "failed":
                    self._store.put(key, outcome)
                self._outcomes[key] = outcome
                yield self._owners[key], self.pending[key], outcome

    def judged(self) -> list[Results]:
        return [
            Results.judge(experiment, [self._outcomes[key] for key in keys])
            for experiment, keys in zip(self.experiments, self._keys, strict=True)
        ]

    def publish(self, workers: Workers) -> list[tuple[Results, Table]]:
        assert self._folder
        assert self._store
        finished = [(results, build_table(results)) for results in self.judged()]
        publish(self._folder, self._config, finished, workers.draw, self._store.code)
        return finished


def _selected(config: Config, only: Sequence[str]) -> list[Experiment]:
    names = {experiment.name.casefold(): experiment.name for experiment in config.experiments}
    for name in only:
        if name.casefold() not in names:
            raise InputError(
                f"--only: {config.path} has no experiment {name!r}; "
                f"{suggestion(name, names.values())}"
            )
    wanted = {name.casefold() for name in only} or names
    return [experiment for experiment in config.experiments if experiment.name.casefold() in wanted]
