"""What computed a result: the code, the packages and the processor. No host name, no path."""

import hashlib
import platform
import re
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import bsr_cli
from bsr_cli.config.experiment import Config, Experiment
from bsr_cli.experiments.results_file import strict
from bsr_cli.model.sources import installed_version, source_digest

_PACKAGE = Path(bsr_cli.__file__).parent
_NUMERICAL_PACKAGES = ("numpy", "scipy", "numba")


def code_fingerprint() -> str | None:
    """Return a hash of bsr's source and of the numerical packages' versions.

    It is None if the source was edited after this process had imported bsr.
    """
    parts = [source_digest(bsr_cli.__name__), *map(installed_version, _NUMERICAL_PACKAGES)]
    return parts[0] and hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def describe(
    experiments: list[Experiment], config: Config, code: str | None
) -> Iterator[dict[str, Any]]:
    """By experiment, since --only may run them with different code."""
    shared = _environment(config.path.parent if config.path else Path())
    shared = {"code": code, **shared, "config": config.name}
    for experiment in experiments:
        used: dict[str, dict[Any, None]] = {}
        for case in experiment.cases:
            for key, value in strict(case.parameters).items():
                used.setdefault(key, {})[value] = None
        problems = {c.source.name: c.source.digest for c in experiment.cases if c.source}
        yield shared | {
            "kind": experiment.labels.kind,
            "seeds": list(used.get("seed", ())),
            "settings": {k: list(v) if len(v) > 1 else next(iter(v)) for k, v in used.items()},
            **({"problems": problems} if problems else {}),
        }


def _environment(config_folder: Path) -> dict[str, Any]:
    packages = (*_NUMERICAL_PACKAGES, "matplotlib")
    versions = {"bsr": bsr_cli.__version__, "python": platform.python_version()}
    return {
        "commit": _commit(config_folder) or _commit(_PACKAGE),
        "versions": versions | {name: installed_version(name) for name in packages},
        "processor": processor(),
        "system": f"{platform.system()} {platform.machine()}",
    }


def processor() -> str:
    with suppress(OSError):
        if match := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            return match[1]
    return platform.processor() or platform.machine()


def _commit(folder: Path) -> str | None:
    """Of the repository around a folder."""
    command = ["git", "-C", str(folder), "rev-parse", "--verify", "HEAD"]
    with suppress(OSError, subprocess.SubprocessError):
        return subprocess.run(command, capture_output=True, check=True, text=True).stdout.strip()
    return None
