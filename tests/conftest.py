import gc
import json
import math
import os
import textwrap
from pathlib import Path

import pytest
from click.testing import CliRunner

from bsr_cli.cli.main import main
from bsr_cli.experiments import executors
from bsr_cli.multigrid import resources


def pytest_configure():
    """For the processes that run the tests. Idle BLAS threads would spin on each other's cores."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each child compiles bsr anew


def pytest_collection_finish():
    """Or collecting garbage would often walk through all that the tests import."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True)
def on_the_kernels(monkeypatch):
    """Which level a test runs on must not depend on what is cached."""
    monkeypatch.setattr(resources, "COMPILER_SECONDS", 0)


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    """Nor must the process depend on the clock. Children are for the tests that ask for them."""
    monkeypatch.setattr(executors, "_WORTH_SHARING", math.inf)
    monkeypatch.setattr(executors, "_PICTURES_WORTH_SHARING", math.inf)


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parents[1]


@pytest.fixture
def bsr(tmp_path, monkeypatch):
    """Run a command in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture
def write(tmp_path):
    def write_file(text, name="config.yaml"):
        path = tmp_path / name
        path.write_bytes(
            text if isinstance(text, bytes) else textwrap.dedent(text).lstrip("\n").encode()
        )
        return path

    return write_file


@pytest.fixture(scope="session")
def cases_in():
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    def read(folder):
        return json.loads(Path(folder, "results.json").read_bytes(), parse_constant=refuse)["cases"]

    return read
