"""What every format of image is read into: pages of pixels, and the labels that name phases."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

# A label is a grey level, or else a colour, with its alpha, that is not an opaque grey.
_COLOURS = -(2**40)  # they start far below any level
_OPAQUE = 255


@dataclass(frozen=True)
class Page:
    """A page is one picture, with its top row first.

    samples: indexed [row, column], and then by grey and alpha, RGB or RGBA if there are several.
    palette: the label of each index, if the samples are indices.
    is_inverted: whether viewers show the highest level as black.
    """

    samples: NDArray[Any]
    palette: NDArray[Any] | None = None
    is_bilevel: bool = False
    is_inverted: bool = False


@dataclass(frozen=True)
class Stack:
    """A stack is what the headers of an open file say, with a function that decodes a page."""

    shapes: list[tuple[int, int]]  # the rows and columns of each page
    pixel_bytes: int
    read: Callable[[int], Page]
    spacing: tuple[float, float, float] = (1, 1, 1)  # along x, y and z, in any unit


def upright(samples: NDArray[Any], orientation: int) -> NDArray[Any]:
    """Turn stored rows as the orientation tag of TIFF and Exif says."""
    samples = samples.swapaxes(0, 1) if is_transposed(orientation) else samples
    samples = samples[::-1] if orientation in (3, 4, 7, 8) else samples
    return samples[:, ::-1] if orientation in (2, 3, 6, 7) else samples


def is_transposed(orientation: int) -> bool:
    return orientation in (5, 6, 7, 8)


def labels_of(samples: NDArray[Any]) -> NDArray[Any]:
    """Return the label of each pixel. Colours and alpha count by their upper 8 bits."""
    if samples.ndim == 2:
        return samples
    channels = np.moveaxis(samples >> 8 * (samples.itemsize - 1), -1, 0).astype(np.int64)
    if len(channels) > 2:
        return colour_label(*channels)
    grey, alpha = channels
    return np.where(alpha == _OPAQUE, samples[..., 0], colour_label(grey, grey, grey, alpha))


def colour_label(red: Any, green: Any, blue: Any, alpha: Any = _OPAQUE) -> Any:
    code = np.where(alpha == 0, 0, ((red * 256 + green) * 256 + blue) * 256 + alpha)
    return np.where((red == green) & (green == blue) & (alpha == _OPAQUE), red, _COLOURS - code)


def label_name(label: Any) -> str:
    """Return a label as it would be written among the phases, without quotes."""
    if not 0 <= (code := _COLOURS - float(label)) < 2**32:
        return str(label).removesuffix(".0")
    colour, alpha = divmod(int(code), 256)
    if alpha == 0:
        return "transparent"
    return f"#{colour:06x}{'' if alpha == _OPAQUE else f'{alpha:02x}'}"
