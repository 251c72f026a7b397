"""Check the files that a command is to write for a problem, before the work that fills them."""

from collections.abc import Collection, Iterable
from pathlib import Path

from bsr_cli.config.problem import ProblemFile
from bsr_cli.config.slices import would_be_slice
from bsr_cli.support.errors import InputError
from bsr_cli.support.files import check_destination


def check_outputs(
    outputs: Iterable[Path], endings: Collection[str], problem: ProblemFile, folder: Path
) -> None:
    """Refuse a file that cannot be written, or that would change the problem in this folder."""
    inputs = {(folder / name).resolve() for name in problem.inputs}
    for output in outputs:
        check_destination(output, endings)
        if output.resolve() in inputs:
            raise InputError(f"{output} is an input of this problem; choose another --out")
        if problem.images and would_be_slice(output, problem.images, folder):
            raise InputError(f"{output} would become a slice of the map; choose another --out")
