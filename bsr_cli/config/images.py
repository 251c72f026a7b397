"""Read a map of phases from an image, as people save them."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsr_cli.support.errors import InputError, silenced
from bsr_cli.support.files import Readable

_ENDINGS = (".png", ".tif", ".tiff", ".bmp", ".gif", ".jpg", ".jpeg", ".webp")
MOST_PIXELS = 2**26  # over all pages

# A label is a grey level, or else a colour, with its alpha, that is not an opaque grey.
_COLOURS = -(2**40)  # they start far below any level
_OPAQUE = 255


def is_image(name: str) -> bool:
    return name.lower().endswith(_ENDINGS)


def colour_label(red: Any, green: Any, blue: Any, alpha: Any = _OPAQUE) -> Any:
    code = np.where(alpha == 0, 0, ((red * 256 + green) * 256 + blue) * 256 + alpha)
    return np.where((red == green) & (green == blue) & (alpha == _OPAQUE), red, _COLOURS - code)


def label_name(label: float) -> str:
    """Return a label as it would be written among the phases."""
    if not label <= _COLOURS or np.isinf(label):
        return f"{label:g}"
    colour, alpha = divmod(int(_COLOURS - label), 256)
    if alpha == 0:
        return "transparent"
    return f"'#{colour:06x}{'' if alpha == _OPAQUE else f'{alpha:02x}'}'"


def read_image(path: Readable, known: Collection[float]) -> NDArray[Any]:
    """Return labels indexed [x, y], with the top row at the top and a stack's pages along z.

    A palette gives its colours, and one bit gives 0 and 255, unless the plain indices suit `known`.
    """
    from PIL import Image, ImageOps, ImageSequence

    try:
        with silenced(), path.open("rb") as file, Image.open(file) as image:
            if image.width * image.height * getattr(image, "n_frames", 1) > MOST_PIXELS:
                raise Image.DecompressionBombError
            pages = [_labels(ImageOps.exif_transpose(p)) for p in ImageSequence.Iterator(image)]
    except Image.DecompressionBombError:
        raise InputError(
            f"{path} has over {MOST_PIXELS:,} pixels; crop it or scale it down"
        ) from None
    except Exception as error:  # Pillow's decoders raise all kinds on a damaged file
        cause = getattr(error, "strerror", None) or "it is not an image, or it is damaged"
        raise InputError(f"{path} cannot be read: {cause}") from None
    if len({looks.shape for looks, _ in pages}) > 1:
        raise InputError(f"the pages of {path} differ in size")
    looks, indices = (np.stack(each)[:, ::-1].T for each in zip(*pages, strict=True))
    suits = [np.isin(labels, list(known)).all() for labels in (looks, indices)]
    labels = indices if suits == [False, True] else looks
    return labels[..., 0] if len(pages) == 1 else labels


def _labels(page: Any) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return a page's labels by its colours, and by its palette's indices if it has any."""
    if page.mode.startswith(("I", "F")):
        looks = np.array(page, np.float32 if page.mode == "F" else float)
        if "transparency" in page.info:
            looks[looks == page.info["transparency"]] = colour_label(0, 0, 0, 0)
    else:
        looks = colour_label(*np.moveaxis(np.asarray(page.convert("RGBA"), np.int64), -1, 0))
    return looks, np.asarray(page).astype(np.int64) if page.mode in ("P", "1") else looks
