"""Find the images that a map names: one file, a folder of slices, or a pattern of their names."""

import re
from fnmatch import fnmatch
from pathlib import Path, PurePath

from bsr_cli.support.errors import InputError
from bsr_cli.support.files import Files

_FORMATS = {".png": "PNG", ".bmp": "BMP", ".gif": "GIF", ".webp": "WebP"}
_FORMATS |= {".tif": "TIFF", ".tiff": "TIFF", ".jpg": "JPEG", ".jpeg": "JPEG"}


def is_image(name: str) -> bool:
    return name.lower().endswith(tuple(_FORMATS))


def is_folder(name: str) -> bool:
    return name.endswith(("/", "\\"))


def image_names(written: str, files: Files) -> list[str]:
    """Return the names of the images, in natural order. There may be none."""
    try:
        if not (place := _folder_and_pattern(written, files)):
            return [written] if is_image(written) else []
        folder, pattern = place
        found = [entry.name for entry in files(folder).iterdir() if not entry.is_dir()]
    except OSError:
        return []
    names = sorted((name for name in found if _is_slice(name, pattern)), key=_natural)
    return [PurePath(folder, name).as_posix() for name in names]


def require_slices(written: str, names: list[str]) -> None:
    if not names:
        raise InputError(
            f"no images are found at {written}; a path starts at the problem file's folder, "
            "and only its last part may have a *"
        )
    kinds = {_FORMATS.get(PurePath(name).suffix.lower()): name for name in names}
    if len(kinds) > 1:  # one of them is most likely a preview
        one, other, *_ = map(PurePath, kinds.values())
        raise InputError(
            f"{one} and {other} are of different formats; pick the slices with a pattern, "
            f"such as {one.with_name('*' + one.suffix)}"
        )


def would_be_slice(path: Path, written: str, base: Path) -> bool:
    """Tell whether a new file would be taken as a slice of a map, whose path starts at `base`."""
    if not (place := _folder_and_pattern(written, base.joinpath)):
        return False
    return path.parent.resolve() == (base / place[0]).resolve() and _is_slice(path.name, place[1])


def _folder_and_pattern(written: str, files: Files) -> tuple[str, str] | None:
    path = PurePath(written)
    if written and files(written).is_dir():
        return written, "*"
    if re.search(r"[*?[]", path.name) and not files(written).is_file():
        return str(path.parent), path.name
    return None


def _is_slice(name: str, pattern: str) -> bool:
    return is_image(name) and not name.startswith(".") and fnmatch(name, pattern)


def _natural(name: str) -> tuple[list[int | str], str]:
    """Return a key by which z2 comes before z10."""
    parts = re.split(r"(\d+)", PurePath(name).stem.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], name
