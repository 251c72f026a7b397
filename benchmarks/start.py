"""What a new user waits for, against an earlier revision: first solves, and the paper's run."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import click
import numpy as np
from common import ratio, report, take_turns

ROOT = Path(__file__).parents[1]
FIRST_SOLVES = {
    "183², 100,000 unknowns": (183, 183),
    "30³, 100,000 unknowns": (30, 30, 30),
    "1530², 7 million": (1530, 1530),
    "121³, 7 million": (121, 121, 121),
}
SOLVE = """
from bsr_cli import Grid, Material, solve
force = [lambda x, y, *_: y * y] * len({cells})
solve(Grid.uniform({cells}), Material.from_paper(1, 0.4999999), force)
"""


@click.command(help=__doc__)
@click.option("--revision", default="b2f70b3", show_default=True, help="A release to compare with.")
@click.option("--rounds", default=3, show_default=True)
def main(revision, rounds):
    with tempfile.TemporaryDirectory() as scratch:
        trees = [Path(scratch, "now"), Path(scratch, "then")]
        for tree, name in zip(trees, ("HEAD", revision), strict=True):
            subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, tree], check=True)
            subprocess.run(["git", "-C", tree, "checkout", "--quiet", name], check=True)
        tasks = {
            f"first solve, {name}": partial(first_solve, cells)
            for name, cells in FIRST_SOLVES.items()
        }
        tasks |= {
            "later solve, 256², with the kernels cached": later_solve,
            "the paper, into a new folder": paper_anew,
            "the paper, --force": partial(paper, "--force"),
            "the paper, all stored": paper,
        }
        for tree in trees:
            paper(tree=tree)  # which compiles
            python(tree, tree / "cache", "-m", "bsr_cli", "compile")
        rows = []
        for name, task in tasks.items():
            now, then = take_turns([partial(task, tree=tree) for tree in trees], rounds)
            seconds = (f"{np.median(each):.1f}" for each in (now, then))
            rows.append([name, *seconds, f"{ratio(now, then):.2f}"])
    report("start", "Seconds of a whole process", ["", "HEAD", revision, "ratio"], rows)


def first_solve(cells, tree):
    with tempfile.TemporaryDirectory() as empty:
        python(tree, empty, "-c", SOLVE.format(cells=cells))


def later_solve(tree):
    python(tree, tree / "cache", "-c", SOLVE.format(cells=(256, 256)))


def paper(*options, tree):
    python(tree, tree / "cache", "-m", "bsr_cli", "run", "configs/tables.yaml", *options)


def paper_anew(tree):
    with tempfile.TemporaryDirectory() as empty:
        paper("--out", empty, tree=tree)


def python(tree, cache, *arguments):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(tree)}
    command = [sys.executable, *arguments]
    subprocess.run(command, cwd=tree, env=environment, check=True, capture_output=True)


if __name__ == "__main__":
    main()
