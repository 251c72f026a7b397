"""Bring a result folder up to date without losing what else it holds."""

import json
import os
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from bsr_cli.config.experiment import Config, Experiment
from bsr_cli.experiments import outputs
from bsr_cli.experiments.store import CASES, environment_of, settings_of
from bsr_cli.report.tables import Table
from bsr_cli.results.comparing import would_lose_a_result
from bsr_cli.results.records import FORMAT, RESULTS, Json, dump_results, read_results
from bsr_cli.results.verdicts import Results
from bsr_cli.support.errors import InputError, log
from bsr_cli.support.files import DRAFTS, write_text

_PAGE = "report.html"
_PROVENANCE = "provenance.json"
_ORIGINS = "origins.json"  # among the stored cases, since it holds paths


def check_ownership(folder: Path, experiments: list[Experiment]) -> None:
    """Refuse a folder in which a run would overwrite a file that bsr did not write."""
    # The provenance is written first, so it also accounts for the files of a run that was killed.
    entries, provenance = _stored(folder)[0], _stored_provenance(folder)
    ours = {file.casefold() for file in _files(entries) + _files(provenance)}
    ours |= {_PAGE, _PROVENANCE} if entries or provenance else set()
    wanted = [file for experiment in experiments for file in outputs.files_of(experiment)]
    for file in (*wanted, _PAGE, _PROVENANCE):
        if (folder / file).exists() and file.casefold() not in ours:
            raise InputError(
                f"{folder / file} is not from bsr; move it away, or choose another --out"
            )


def namesakes(folder: Path, config: Config) -> dict[str, Path]:
    """Map each stored experiment of another config with this file name to that config's path."""
    found = {}
    for name, origin in _origins(folder).items():
        with suppress(OSError):  # if it is gone, it may well be this one, moved
            other = Path(os.path.normpath(folder.resolve() / origin))
            if other.name == config.name and config.path and not other.samefile(config.path):
                found[name] = other
    return found


def publish(
    folder: Path,
    config: Config,
    finished: list[tuple[Results, Table]],
    draw: Callable[[list[outputs.Picture]], object],
    code: str | None,
) -> None:
    """Replace these experiments. Drop those that the config no longer has, and keep the rest."""
    with _locked(folder):
        for abandoned in folder.glob(DRAFTS):
            abandoned.unlink()
        before, cases = _stored(folder)
        finished = [pair for pair in finished if _may_replace(pair[0], cases)]
        fresh = [results.experiment for results, _ in finished]
        names = _names_after(folder, config, before, {e.name for e in fresh})
        _write_provenance(folder, config, fresh, names, code)

        by_name, pictures = dict(before), []
        # A table named a.cases wins its CSV file over the cases of a.
        for results, table in sorted(finished, key=lambda pair: len(pair[0].experiment.name)):
            outputs.write_tables(folder, results, table)
            if picture := outputs.picture_of(results, folder):
                pictures.append(picture)
            name = results.experiment.name
            by_name[name] = outputs.entry_of(results, table, config.name, picture is not None)
            cases[name] = results.records()
        draw([picture for picture in pictures if not picture.is_current()])
        entries, records = [by_name[name] for name in names], [c for n in names for c in cases[n]]
        write_text(folder / _PAGE, outputs.page_of(folder, config, entries, cases))
        write_text(folder / RESULTS, dump_results(records, entries))

        current = {file.casefold() for file in _files({name: by_name[name] for name in names})}
        for file in _files(before):
            if file.casefold() not in current:
                (folder / file).unlink(missing_ok=True)
        for name in before.keys() - names:
            log.warning("Removed the results of %r, which %s no longer has.", name, config.name)


def _files(entries: dict[str, Json]) -> list[str]:
    return [file for name, entry in entries.items() for file in outputs.stored_files(name, entry)]


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            _try_flock(folder / CASES)
            stack.enter_context(FileLock(folder / CASES / "lock"))
        except (OSError, NotImplementedError):  # as on some network disks
            log.warning("%s cannot be locked, so let only one run at a time write to it.", folder)
        yield


def _try_flock(folder: Path) -> None:
    """Raise `OSError` on a disk without locks.

    There filelock waits for ever, or falls back on a marker file that a killed run leaves behind.
    """
    with suppress(ImportError), tempfile.TemporaryFile(dir=folder) as trial:
        import fcntl  # Windows has none, and needs no trial

        fcntl.flock(trial, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _may_replace(results: Results, stored: dict[str, list[Json]]) -> bool:
    """A failure never replaces a result, since its cause may well be in the surroundings."""
    name = results.experiment.name
    if results.tally["failed"] and would_lose_a_result(stored[name], results.records()):
        message = "The earlier results of %r stay; to keep these too, choose another --out."
        log.warning(message, name)
        return False
    return True


def _stored(folder: Path) -> tuple[dict[str, Json], dict[str, list[Json]]]:
    """Return the entry and the cases of each experiment in the folder."""
    old = read_results(folder) if (folder / RESULTS).exists() else {"cases": []}
    cases = defaultdict(list)
    for case in old["cases"]:
        cases[case["experiment"]].append(case)
    return {entry["name"]: entry for entry in old.get("experiments", [])}, cases


def _names_after(
    folder: Path, config: Config, before: dict[str, Json], fresh: set[str]
) -> list[str]:
    """List other configs' experiments, then those of this config that have results, in order."""
    foreign = namesakes(folder, config)
    own = [e.name for e in config.experiments if e.name in fresh or e.name in before]
    taken = {name.casefold() for name in own}
    others = [
        name
        for name, entry in before.items()
        if entry["config"] != config.name or name in foreign or config.path is None
    ]
    return [name for name in others if name.casefold() not in taken] + own


def _write_provenance(
    folder: Path, config: Config, fresh: list[Experiment], names: list[str], code: str | None
) -> None:
    provenance, origins = _stored_provenance(folder), _origins(folder)
    environment = environment_of(config, code)
    for experiment in fresh:  # each has its own, since --only may run them with different code
        files = outputs.files_of(experiment)
        provenance[experiment.name] = environment | settings_of(experiment) | {"files": files}
        origins[experiment.name] = _relative(folder, config.path) if config.path else ""
    kept = {name: provenance[name] for name in names if name in provenance}
    text = json.dumps({"format": FORMAT, "experiments": kept}, indent=1)
    write_text(folder / _PROVENANCE, text + "\n")
    paths = {name: origins[name] for name in names if name in origins}
    write_text(folder / CASES / _ORIGINS, json.dumps(paths))


def _relative(folder: Path, path: Path) -> str:
    """Return a path relative to the folder, so that a project may move as a whole."""
    with suppress(ValueError):  # on another drive
        return os.path.relpath(path.parent.resolve() / path.name, folder.resolve())
    return str(path.resolve())


def _stored_provenance(folder: Path) -> dict[str, Json]:
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        stored = json.loads((folder / _PROVENANCE).read_bytes())
        if stored["format"] == FORMAT:
            return {name: dict(entry) for name, entry in stored["experiments"].items()}
    return {}


def _origins(folder: Path) -> dict[str, str]:
    with suppress(OSError, ValueError, AttributeError):
        stored = json.loads((folder / CASES / _ORIGINS).read_bytes())
        return {name: str(origin) for name, origin in stored.items()}
    return {}
