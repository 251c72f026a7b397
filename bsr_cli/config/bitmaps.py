"""Read the formats of image other than TIFF, through Pillow."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePath
from typing import IO, Any

import numpy as np

from bsr_cli.config.pixels import Page, Stack, is_transposed, labels_of, upright

_ORIENTATION = 274
_PNG_DEPTH_AND_TYPE, _DEEP_GREY_WITH_ALPHA = slice(24, 26), bytes([16, 4])
_TAIL_BYTES = 2**16


@contextmanager
def opened_bitmap(file: IO[bytes], name: str) -> Iterator[Stack]:
    is_deep = file.read(32)[_PNG_DEPTH_AND_TYPE] == _DEEP_GREY_WITH_ALPHA
    file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
    has_late_exif = b"eXIf" in file.read()
    with _opened(file, name) as image:
        orientation = _orientation(image, has_late_exif)

        def read(index: int) -> Page:
            if is_deep and image.format == "PNG":  # Pillow would keep only the upper 8 bits
                from imagecodecs import png_decode

                file.seek(0)
                return Page(upright(png_decode(file.read()), orientation))
            image.seek(index)
            return _page(image, orientation)

        shape = image.size if is_transposed(orientation) else image.size[::-1]
        yield Stack([shape] * getattr(image, "n_frames", 1), 4, read)


def _opened(file: IO[bytes], name: str) -> Any:
    from PIL import Image

    try:
        return Image.open(file)
    except Image.DecompressionBombError:  # our own limits apply, and they count after the crop
        file.seek(0)
        kind = Image.registered_extensions()[PurePath(name).suffix.lower()]
        return Image.OPEN[kind][0](file, name)


def _orientation(image: Any, has_late_exif: bool) -> int:
    """Return Exif's orientation. A PNG's own method decodes the pixels, to look behind them."""
    from PIL import Image

    exif = image.getexif() if has_late_exif else Image.Image.getexif(image)
    return exif.get(_ORIENTATION, 1)


def _page(image: Any, orientation: int) -> Page:
    transparent = image.info.get("transparency")
    if image.mode in ("P", "1"):
        indices = upright(np.asarray(image).astype(np.uint8, copy=False), orientation)
        return Page(indices, _palette(image), is_bilevel=image.mode == "1")
    if not image.mode.startswith(("I", "F")) and (image.mode != "L" or transparent is not None):
        image, transparent = image.convert("RGBA"), None
    samples = np.asarray(image)
    if transparent is not None:
        samples = np.dstack([samples, 0xFFFF * (samples != transparent)]).astype(np.uint16)
    return Page(upright(samples, orientation))


def _palette(image: Any) -> Any:
    """Return the label of each index, by letting Pillow colour a row of them all."""
    row = image.crop((0, 0, 256, 1))
    row.putdata([0] + [255] * 255 if image.mode == "1" else range(256))
    return labels_of(np.asarray(row.convert("RGBA")))[0]
