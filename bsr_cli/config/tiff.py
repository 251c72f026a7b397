"""Read TIFF files through tifffile, with the stacks and the spacing that ImageJ writes."""

import logging
import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from bsr_cli.config.pixels import Page, Stack, is_transposed, labels_of, upright
from bsr_cli.support.errors import InputError

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB, _PALETTE = range(4)  # photometric interpretations
_UNSPECIFIED, _PREMULTIPLIED = range(2)  # kinds of extra sample
_AXES = {"C": "channels", "T": "time points", "Z": "slices"}
_METRES = {"nm": 1e-9, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "meter": 1.0, "inch": 0.0254}
_METRES |= dict.fromkeys(("um", "µm", "\\u00B5m", "micron", "microns"), 1e-6)


@contextmanager
def opened_tiff(file: IO[bytes], name: str) -> Iterator[Stack]:
    from tifffile import TiffFile

    with _unlogged(), TiffFile(file, name=name) as tiff:
        pages = _full_pages(tiff)
        first, count = pages[0].keyframe, _count(tiff, len(pages), name)
        headers = [page.keyframe for page in pages] * (count // len(pages))
        for header in headers:
            _check_samples(header, name)

        def read(index: int) -> Page:
            if count > len(pages):
                return _page(first, _without_header(tiff, index), tiff.is_imagej)
            if _needs_pillow(headers[index]):
                return _through_pillow(file, pages[index])
            return _page(headers[index], pages[index].asarray(maxworkers=1), tiff.is_imagej)

        pixel_bytes = max(header.nbytes // math.prod(_shape(header)) for header in headers)
        spacing = _spacing(first, tiff.imagej_metadata or {}, count)
        yield Stack(list(map(_shape, headers)), pixel_bytes, read, spacing)


@contextmanager
def _unlogged() -> Iterator[None]:
    """Drop what tifffile logs in this thread. What matters of it is checked here."""
    thread, logger = threading.get_ident(), logging.getLogger("tifffile")

    def is_of_another_thread(record: logging.LogRecord) -> bool:
        return threading.get_ident() != thread

    logger.addFilter(is_of_another_thread)
    try:
        yield
    finally:
        logger.removeFilter(is_of_another_thread)


def _full_pages(tiff: Any) -> list[Any]:
    """Return the pages that are no thumbnails."""
    pages = list(tiff.pages)
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    if any(tiff.filehandle.read(tiff.tiff.offsetsize)):  # tifffile just stops at a broken link
        raise EOFError
    return [page for page in pages if not page.keyframe.is_reduced] or pages


def _count(tiff: Any, headers: int, name: str) -> int:
    """Return the number of slices. A large or truncated stack has a header for the first alone."""
    if headers == 1 and tiff.is_ome:  # its series may span other files
        return 1
    series = tiff.series[0]
    sizes = zip(series.axes, series.shape, strict=True)
    stacked = [(axis, size) for axis, size in sizes if axis not in "YXS" and size > 1]
    count = series.size // series.keyframe.size if series.is_truncated else headers
    # One axis alone is z whatever its name, since writers call it channels by default.
    if len(stacked) > 1 and math.prod(size for _, size in stacked) <= count:
        axes = " and ".join(f"{size} {_AXES.get(axis, 'layers')}" for axis, size in stacked)
        raise InputError(f"{name} has {axes}; save the one stack that has the phases on its own")
    if count == 1 and _is_cut_off(tiff, series.keyframe):
        raise EOFError
    return count


def _is_cut_off(tiff: Any, first: Any) -> bool:
    """Tell whether ImageJ promises more pages, and some are there.

    A slice that another program split off a stack may still make that promise.
    """
    room = tiff.filehandle.size - first.dataoffsets[0]
    promised = (tiff.imagej_metadata or {}).get("images", 1)
    return bool(promised > 1 and first.is_final and room >= 2 * first.nbytes)


def _check_samples(header: Any, name: str) -> None:
    samples, is_grey = header.samplesperpixel, header.photometric <= _MIN_IS_BLACK
    if is_grey and samples > 1 + _has_alpha(header):
        raise InputError(f"{name} has {samples} channels; save the one that has the phases")
    is_plain = header.dtype.kind in "biuf" if samples == 1 else header.dtype.char in "BH"
    if not is_plain or header.imagedepth > 1:
        raise InputError(
            f"{name} has pixels of shape {header.shape} and type {header.dtype.name} in a page; "
            "save it as pages of grey levels, or of colours of 8 or 16 bits"
        )


def _has_alpha(header: Any) -> bool:
    return header.extrasamples[:1] != (_UNSPECIFIED,) and header.samplesperpixel > 1


def _orientation(header: Any) -> int:
    return header.tags.valueof("Orientation", 1)


def _shape(header: Any) -> tuple[int, int]:
    rows, columns = header.imagelength, header.imagewidth
    return (columns, rows) if is_transposed(_orientation(header)) else (rows, columns)


def _without_header(tiff: Any, index: int) -> Any:
    first = tiff.series[0].keyframe
    tiff.filehandle.seek(first.dataoffsets[0] + index * first.nbytes)
    stored = tiff.filehandle.read(first.nbytes)
    return np.frombuffer(stored, first.dtype.newbyteorder(tiff.byteorder)).reshape(first.shape)


def _needs_pillow(header: Any) -> bool:
    """Tell whether colours must be converted, as from CMYK, or tifffile lacks the decoder."""
    from tifffile import TIFF

    if header.compression not in TIFF.DECOMPRESSORS or header.photometric > _PALETTE:
        return True
    if header.photometric == _PALETTE:
        return bool(header.samplesperpixel > 1)
    return header.photometric == _RGB and _PREMULTIPLIED in header.extrasamples


def _through_pillow(file: IO[bytes], page: Any) -> Page:
    from PIL import ImageOps, TiffImagePlugin

    file.seek(0)
    with TiffImagePlugin.TiffImageFile(file) as image:
        image.seek(page.index)
        shown = ImageOps.exif_transpose(image)
    if shown.mode != "1":
        return Page(np.asarray(shown.convert("RGBA")))
    bits = np.asarray(shown) != (page.photometric == _MIN_IS_WHITE)
    return Page(bits.view(np.uint8), _palette(page), is_bilevel=True)


def _page(header: Any, stored: Any, is_imagej: bool) -> Page:
    if header.samplesperpixel > 1:
        kept = (3 if header.photometric == _RGB else 1) + _has_alpha(header)
        stored = np.moveaxis(stored, header.axes.index("S"), -1)[..., :kept]
    samples = upright(stored, _orientation(header))
    if header.photometric != _PALETTE and header.bitspersample >= 8:
        is_inverted = header.photometric == _MIN_IS_WHITE and header.bitspersample == 8
        return Page(samples, is_inverted=is_inverted)
    palette = _palette(header)
    if is_imagej and np.array_equal(palette, range(255, -1, -1)):  # its other form of that table
        return Page(samples, is_inverted=True)
    is_bilevel = header.bitspersample == 1 and header.photometric != _PALETTE
    return Page(samples.astype(np.uint8) if samples.dtype == bool else samples, palette, is_bilevel)


def _palette(header: Any) -> Any:
    """Return the label of each index. Greys of under 8 bits look like levels from 0 to 255."""
    if header.photometric == _PALETTE:
        return labels_of(header.colormap.T[None])[0]
    levels = np.linspace(0, 255, 2**header.bitspersample).round()
    return levels[::-1] if header.photometric == _MIN_IS_WHITE else levels


def _spacing(header: Any, imagej: dict[str, Any], count: int) -> tuple[float, float, float]:
    """Return a pixel's lengths. Where the file does not say, slices are as thick as it is wide."""
    unit = _METRES.get(imagej.get("unit", ""), 1)
    in_y, in_z = (_METRES.get(imagej.get(key, ""), unit) / unit for key in ("yunit", "zunit"))
    try:
        tags = (header.tags.valueof(f"{axis}Resolution", (1, 1)) for axis in "XY")
        x, y = (length / pixels for pixels, length in tags)
        # ImageJ leaves out a spacing of one unit.
        z = abs(imagej.get("spacing", 1 if "unit" in imagej and count > 1 else x))
    except (TypeError, ValueError, ZeroDivisionError):
        return 1, 1, 1
    y, z = y * in_y, z * in_z
    if not all(0 < length < math.inf for length in (x, y, z)):
        return 1, 1, 1
    # The tags are rounded fractions, which must not spoil cubes.
    y, z = (x if math.isclose(x, length, rel_tol=1e-3) else length for length in (y, z))
    return (y, x, z) if is_transposed(_orientation(header)) else (x, y, z)
