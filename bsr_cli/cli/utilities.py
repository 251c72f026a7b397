"""The small commands are `bsr compare`, `bsr compile`, `bsr init` and `bsr schema`."""

import json
from pathlib import Path
from typing import Any

import click

from bsr_cli.cli.terminal import FAILURE, PATH, count, say, show
from bsr_cli.results.comparing import differences
from bsr_cli.results.records import read_results
from bsr_cli.support.files import check_folder, replacing

_MOST_LINES = 50
_TOLERANCE: dict[str, Any] = {"type": click.FloatRange(min=0), "show_default": True}
_ENDINGS = (".yaml", ".json", ".png")
_PACKAGE = Path(__file__).parents[1]


@click.command()
@click.argument("old", type=PATH)
@click.argument("new", type=PATH)
@click.option("--rtol", **_TOLERANCE, default=1e-3, help="Relative tolerance.")
@click.option("--atol", **_TOLERANCE, default=1e-11, help="Absolute tolerance.")
def compare(old: Path, new: Path, rtol: float, atol: float) -> None:
    """Compare two result folders, case by case.

    OLD and NEW are folders that `bsr run` wrote.
    Exits with 1 if a value or a status differs, or if a case is in only one of them.

    \b
    Example:
      bsr compare results/tables results/trial
    """
    before, after = read_results(old), read_results(new)
    if found := list(differences(before, after, rtol, atol)):
        show("\n".join(found[:_MOST_LINES]))
        shown = f", of which {_MOST_LINES} are shown" if len(found) > _MOST_LINES else ""
        show(f"{count(len(found), 'difference')}{shown}.")
        raise SystemExit(FAILURE)
    show(f"No differences in {count(len(after['cases']), 'case')}.")


@click.command("compile")
@click.option(
    "--dim",
    type=click.IntRange(2, 3),
    metavar="2|3",
    help="Compile for this dimension alone.  [default: both]",
)
@click.option(
    "--all",
    "every",
    is_flag=True,
    help="Also compile for stretched cells, varying materials and scans.",
)
def compile_kernels(dim: int | None, every: bool) -> None:
    """Compile the kernels now, so that no later run waits for them.

    It is for container images and clusters. Run it on the kind of processor that will use them.

    \b
    Example:
      bsr compile --dim 2
    """
    from bsr_cli.experiments.children import Pool
    from bsr_cli.kernels import cache
    from bsr_cli.solver.precompiling import kernel_sets, precompile
    from bsr_cli.support.machine import cores

    if not (folder := cache.write("probe", b"")):
        places = " or ".join(str(each.parent) for each in cache.folders())
        say(f"Error: {places} cannot be written to; name another folder in NUMBA_CACHE_DIR")
        raise SystemExit(FAILURE)
    sets = kernel_sets([dim] if dim else [2, 3], every)
    with Pool(min(cores(), len(sets))) as pool:
        for kernels, compiled in [(each, pool.submit(precompile, each)) for each in sets]:
            compiled.result()
            say(f"Ready: {kernels}")
    say(f"The kernels are in {folder}")


@click.command()
@click.argument("folder", metavar="[DIR]", type=PATH, default=".")
def init(folder: Path) -> None:
    """Write the example configs and problem files into DIR/configs.

    A file that is already there is kept as it is.

    \b
    Example:
      bsr init my-study
    """
    # A wheel has the configs inside the package, and a checkout beside it.
    bundled = next(p / "configs" for p in (_PACKAGE, _PACKAGE.parent) if (p / "configs").is_dir())
    check_folder(folder / "configs")
    for source in sorted(path for path in bundled.iterdir() if path.suffix in _ENDINGS):
        target = folder / "configs" / source.name
        if target.exists():
            say(f"Kept {target}, which was there.")
        else:
            with replacing(target) as draft:
                draft.write_bytes(source.read_bytes())
            show(str(target))
    say(f"Next: bsr run {folder / 'configs' / 'tables.yaml'}")


@click.command()
def schema() -> None:
    """Print the JSON Schema of experiment configs, for editors.

    \b
    Example:
      bsr schema > configs/schema.json
    """
    from bsr_cli.config.schema import config_schema

    show(json.dumps(config_schema(), indent=1))
