"""The `bsr` command joins the others, and sets the exit status."""

import os
import sys
from typing import Any

import click

from bsr_cli import __version__
from bsr_cli.cli.homogenize import homogenize
from bsr_cli.cli.lfa import lfa
from bsr_cli.cli.run import run
from bsr_cli.cli.solve import solve
from bsr_cli.cli.terminal import BAD_INPUT, FAILURE, INTERRUPTED, prepare_streams, say
from bsr_cli.cli.utilities import compare, compile_kernels, init, schema
from bsr_cli.support.errors import InputError
from bsr_cli.support.machine import thread_variables, threads


class _Commands(click.Group):
    """This group turns the errors that users can cause into one line and a status."""

    def main(self, *args: Any, **kwargs: Any) -> Any:
        prepare_streams()
        if "numpy" not in sys.modules:  # its BLAS knows nothing of a batch job's share
            os.environ.update(thread_variables(threads()))
        return super().main(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            message, status = f"Error: {error}", BAD_INPUT
        except BrokenPipeError:
            raise
        except OSError as error:
            cause = f"{error.filename}: {error.strerror}" if error.filename else error
            message, status = f"Error: {cause}", FAILURE
        except MemoryError:
            message, status = "Error: out of memory; use fewer cells", FAILURE
        except KeyboardInterrupt:
            message, status = "Interrupted.", INTERRUPTED
        say(message)
        raise SystemExit(status)


@click.group(
    cls=_Commands,
    commands=[run, lfa, solve, homogenize, compare, init, schema, compile_kernels],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="bsr")
def main() -> None:
    """Braess-Sarazin multigrid for nearly incompressible elasticity.

    \b
    Examples:
      bsr init                               write the example configs
      bsr run configs/tables.yaml            reproduce the paper
      bsr lfa --smoother vanka               analyse a smoother
      bsr solve configs/indenter.yaml        solve a problem
      bsr homogenize configs/composite.yaml  find an effective stiffness

    Exit status: 0 success; 1 a value was missed, a case failed or a solve did not converge;
    2 bad input; 130 interrupted.
    """
