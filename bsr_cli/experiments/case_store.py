"""Finished cases on disk, one file each, so that an interrupted run loses none."""

import hashlib
import json
import logging
from pathlib import Path

from bsr_cli.config.case import Case
from bsr_cli.experiments.computing import Outcome
from bsr_cli.experiments.provenance import code_fingerprint
from bsr_cli.model.sources import ImportWatch
from bsr_cli.report.files import write_text

CASES = ".cases"  # the store's place in a result folder


def case_key(case: Case) -> str:
    identity = [case.kind, case.parameters, case.source and case.source.digest]
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:32]


class CaseStore:
    """The outcomes that the running code has computed for a result folder.

    Code that was edited while it ran has no fingerprint, so it neither reads nor stores any.
    """

    def __init__(self, results: Path) -> None:
        self._folder, self._watch = results / CASES, ImportWatch()
        self._code, self._has_warned = code_fingerprint(), False

    @property
    def code(self) -> str | None:
        return self._code if self._watch.is_intact() else None

    def create(self) -> None:
        write_text(self._folder / ".gitignore", "*\n")

    def get(self, key: str) -> Outcome | None:
        """Return a stored outcome, or None if there is none or its file is damaged."""
        try:
            stored = json.loads(self._path(key).read_bytes())
            return Outcome(stored["status"], dict(stored["values"]), tuple(stored["warnings"]))
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def put(self, key: str, outcome: Outcome) -> None:
        if self.code:
            write_text(self._path(key), json.dumps(outcome._asdict()))
        elif not self._has_warned:
            self._has_warned = True
            logging.getLogger("bsr_cli").warning(
                "The source of bsr was edited after this process had imported it, so the results "
                "may be those of the old code, and are not stored for resuming. Restart Python."
            )

    def _path(self, key: str) -> Path:
        return self._folder / f"{self._code}-{key}.json"
