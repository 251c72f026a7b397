"""Concentrated forces, as densities on the faces around them."""

from itertools import product
from typing import Any

import numpy as np

from bsr_cli.mac.axis import Axis, axes_of
from bsr_cli.mac.media import face_means
from bsr_cli.mac.transfers import bracket
from bsr_cli.model.arrays import Array
from bsr_cli.model.body import Body


def spread(body: Body, k: int, places: Array, forces: Array) -> Array:
    """Component k on all of its faces. The shares of linear interpolation keep force and moment."""
    axes, density = axes_of(body, k), np.zeros(body.grid.shape(k))
    picks = [zip(*pick, strict=True) for pick in product(*map(_taps, axes, places.T))]
    faces, factors = zip(*picks, strict=True)
    shares = np.prod(factors, axis=1)
    if body.solid is not None:  # faces in a void take none, and the others the more
        solid = face_means(body.solid, k, axes_of(body, body.grid.dim)[k]) > 0
        shares *= [solid[index] for index in faces]
        shares /= shares.sum(axis=0)
    for index, share in zip(faces, shares, strict=True):
        volume = np.prod([axis.spans[i] for axis, i in zip(axes, index, strict=True)], axis=0)
        np.add.at(density, index, forces * share / volume)
    return density


def _taps(axis: Axis, x: Array) -> list[tuple[Any, Array]]:
    """The two faces or cells around each x, with their shares. Toward a wall it extrapolates."""
    whole = axis if axis.is_periodic else Axis(axis.nodes, axis.on_faces, ("free", "free"))
    lower, share = bracket(whole, x)
    pair = (lower, lower + 1) if axis.on_faces else whole.numbers[[lower, lower + 1]]
    return list(zip(pair, (1 - share, share), strict=True))
