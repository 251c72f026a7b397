"""Read a map of phases from images, as people save them, a page at a time."""

import math
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsr_cli.config.bitmaps import opened_bitmap
from bsr_cli.config.crop import read_crop
from bsr_cli.config.phases import Phases
from bsr_cli.config.pixels import Page, Stack, labels_of
from bsr_cli.config.tiff import SIGNATURES, opened_tiff
from bsr_cli.config.tree import Node
from bsr_cli.support.arrays import blocks
from bsr_cli.support.errors import InputError, silenced
from bsr_cli.support.files import Readable
from bsr_cli.support.machine import available_bytes

MOST_PIXELS = 2**26  # over all pages, after the crop

_LEAST_BYTES_A_CELL = 100  # no solve of a map takes less
_COPIES_OF_A_PAGE = 3  # while it is decoded
_ADVICE = "; for a scan's grey values, or for smoothed edges or JPEG, name a range such as 0..127"


class Scan:
    """A scan is the pages of some images along z, each with its top row at the top.

    Making one reads only headers, and refuses what is too large.
    """

    def __init__(self, name: str, paths: list[Readable], crop: Node | None) -> None:
        self.name, self._paths = name, paths
        stacks = list(map(_headers, paths))
        self._counts = [len(stack.shapes) for stack in stacks]
        self._page_shape = rows, columns = _common_shape(paths, stacks)
        whole = (columns, rows, sum(self._counts))[: 2 + (sum(self._counts) > 1)]
        window = read_crop(crop, whole)
        self._x, self._y, self._z = (*window, slice(0, 1))[:3]
        self.shape = tuple(part.stop - part.start for part in window)
        self.spacing = stacks[0].spacing[: len(whole)]
        self.is_inverted = False  # known once it is read
        self._check_size(rows * columns * max(stack.pixel_bytes for stack in stacks))

    def read(self, phases: Phases) -> NDArray[Any]:
        """Return each pixel's phase. A palette gives its colours, unless only its indices suit."""
        index = np.empty((*self.shape, 1)[:3], phases.dtype)
        if failed := self._fill(index, phases, by_index=False):
            z, page = failed
            if page.palette is None or self._fill(index, phases, by_index=True):
                labels = _labels(page, slice(None), phases, by_index=False)
                raise phases.missing(labels, [z] * (len(self.shape) - 2), _ADVICE)
        return index.reshape(self.shape)

    def _fill(self, index: NDArray[Any], phases: Phases, by_index: bool) -> tuple[int, Page] | None:
        """Write the phases into `index`, and stop at the first page with a label that has none."""
        with closing(self._pages()) as pages:
            for z, page in enumerate(pages):
                self.is_inverted |= page.is_inverted
                for rows in blocks(index.shape[:2]):
                    found = phases.index(_labels(page, rows, phases, by_index))
                    if found.max() == phases.unknown:
                        return z, page
                    index[rows, :, z] = found
        return None

    def _pages(self) -> Generator[Page, None, None]:
        """Yield the pages within the crop, cropped and indexed [x, y]."""
        start = 0
        for path, count in zip(self._paths, self._counts, strict=True):
            if wanted := range(max(0, self._z.start - start), min(count, self._z.stop - start)):
                with _opened(path) as stack:
                    for page in map(stack.read, wanted):
                        if page.samples.shape[:2] != self._page_shape:
                            raise InputError(f"the pages of {path} differ in size")
                        in_box = page.samples[::-1].swapaxes(0, 1)
                        yield replace(page, samples=in_box[self._x, self._y])
            start += count

    def _check_size(self, page_bytes: int) -> None:
        pixels, size = math.prod(self.shape), " x ".join(map(str, self.shape))
        fix = f"take a part, as with crop: {[[0, min(n, 128)] for n in self.shape]}"
        if pixels > MOST_PIXELS:
            raise InputError(f"{self.name} gives {size}, over {MOST_PIXELS:,} pixels; {fix}")
        free = available_bytes()
        for what, needed, advice in (
            (f"a solve on {size} pixels", _LEAST_BYTES_A_CELL * pixels, fix),
            ("one page", _COPIES_OF_A_PAGE * page_bytes, "save a part as a file of its own"),
        ):
            if needed > free:
                raise InputError(
                    f"{self.name} is too large for the memory: {what} takes over "
                    f"{needed / 2**30:.2g} GiB, and {free / 2**30:.2g} GiB are free; {advice}"
                )


@contextmanager
def _opened(path: Readable) -> Iterator[Stack]:
    try:
        with silenced(), path.open("rb") as file:
            is_tiff = file.read(4) in SIGNATURES
            file.seek(0)
            with (opened_tiff if is_tiff else opened_bitmap)(file, str(path)) as stack:
                yield stack
    except (InputError, MemoryError):
        raise
    except Exception as error:  # decoders raise all kinds on a damaged file
        cause = getattr(error, "strerror", None) or "it is not an image, or it is damaged"
        raise InputError(f"{path} cannot be read: {cause}") from None


def _headers(path: Readable) -> Stack:
    with _opened(path) as stack:
        return stack


def _common_shape(paths: list[Readable], stacks: list[Stack]) -> tuple[int, int]:
    first_of: dict[tuple[int, int], str] = {}
    for path, stack in zip(paths, stacks, strict=True):
        for number, shape in enumerate(stack.shapes, 1):
            first_of.setdefault(shape, f"page {number} of " * (len(stack.shapes) > 1) + str(path))
    if len(first_of) > 1:
        sizes = [f"{name} has {columns} x {rows}" for (rows, columns), name in first_of.items()]
        raise InputError(
            f"the slices differ in size: {sizes[0]} pixels, but {sizes[1]}; keep those of one size"
        )
    return next(iter(first_of))


def _labels(page: Page, rows: slice, phases: Phases, by_index: bool) -> NDArray[Any]:
    if page.palette is None or by_index or (page.is_bilevel and phases.names_bits):
        return labels_of(page.samples[rows])
    return page.palette[page.samples[rows]]
