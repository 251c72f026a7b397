"""bsr init"""

from pathlib import Path

import click

import bsr_cli
from bsr_cli.cli.terminal import PATH, say, show
from bsr_cli.report.files import check_folder, replacing

_ENDINGS = (".yaml", ".json", ".png")
_PACKAGE = Path(bsr_cli.__file__).parent


@click.command()
@click.argument("folder", metavar="[DIR]", type=PATH, default=".")
def init(folder: Path) -> None:
    """Write the bundled configs into DIR/configs.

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
