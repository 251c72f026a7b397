"""Average a function over the faces of a wall, adaptively, with a bound on the error.

Each face is cut into panels, and a rough panel is halved across the axes along which it is rough.
A straight step is followed down to rounding, and a curved one as far as the budget allows.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import NDArray

from bsr_cli.support.arrays import Array

Integrand = Callable[[list[Array]], Array]  # of coordinate arrays that all have one shape
Intervals = tuple[Array, Array]  # along an axis: low and high ends, which may be equal

GAUSS = leggauss(4)
# Roughness is the highest difference over a wider box, to see an edge that only grazes a panel.
_PROBES = np.linspace(-1, 1, 8) * 2**0.5
_ERROR_PER_ROUGHNESS = 0.1  # a step moves the Gauss rule by at most 0.17, and flags two panels
_LEAST_PANELS = {1: 256, 2: 32}  # along a wall, by the number of axes that are averaged over
_BUDGET = 60_000  # panels, besides the first
_MOST_HALVINGS = 38
_BATCH = 4096


class _Panels(NamedTuple):
    face: NDArray[np.intp]
    share: Array  # of its face
    centre: Array  # (panel, axis)
    radius: Array

    def pick(self, which: NDArray[np.bool_ | np.intp] | slice) -> "_Panels":
        return _Panels(self.face[which], self.share[which], self.centre[which], self.radius[which])


def face_averages(function: Integrand, intervals: Sequence[Intervals]) -> tuple[Array, Array]:
    """Return the mean over each box of a tensor product of intervals, and a bound on its error."""
    shape = [len(low) for low, _ in intervals]
    spanned = [axis for axis, (low, high) in enumerate(intervals) if high[0] > low[0]]
    # The wall's very edge is left out, where data may be singular.
    limits = [
        (low[0] + 1e-9 * (high[0] - low[0]), high[-1] - 1e-9 * (high[-1] - low[-1]))
        for low, high in intervals
    ]
    panels = _first_panels(intervals, shape, spanned)
    averages, errors = np.zeros((2, np.prod(shape)))
    budget, negligible = _BUDGET, None
    for halvings in range(_MOST_HALVINGS + 1):
        batches = (panels.pick(slice(i, i + _BATCH)) for i in range(0, len(panels.face), _BATCH))
        found = (_examine(function, batch, spanned, limits) for batch in batches)
        means, roughness = map(np.concatenate, zip(*found, strict=True))
        worst = roughness.max(axis=1)
        if negligible is None:
            negligible = 1e-9 * np.ptp(means) + 1e-13 * np.abs(means).max()
        cuts = (roughness > negligible) & (roughness > 0.1 * worst[:, None])
        budget -= np.sum(2 ** cuts.sum(axis=1) * cuts.any(axis=1))
        rough = cuts.any(axis=1) & (budget > 0 and halvings < _MOST_HALVINGS)
        for total, values in ((averages, means), (errors, _ERROR_PER_ROUGHNESS * worst)):
            total += np.bincount(panels.face, values * panels.share * ~rough, len(total))
        if not rough.any():
            break
        panels = _halved(panels.pick(rough), cuts[rough])
    return averages.reshape(shape), errors.reshape(shape)


def _first_panels(intervals: Sequence[Intervals], shape: list[int], spanned: list[int]) -> _Panels:
    faces, shares, centres, radii = [], [], [], []
    for axis, (low, high) in enumerate(intervals):
        counts = np.ones(len(low), int)
        if axis in spanned:
            part = (high - low) / (high[-1] - low[0])
            counts = np.ceil(0.999 * part * _LEAST_PANELS[len(spanned)]).astype(int)
        face = np.repeat(np.arange(len(low)), counts)
        place = np.arange(len(face)) - (np.cumsum(counts) - counts)[face]
        faces.append(face)
        shares.append(1 / counts[face])
        radii.append((high - low)[face] * shares[-1] / 2)
        centres.append(low[face] + (2 * place + 1) * radii[-1])
    face = np.ravel_multi_index(np.ix_(*faces), shape).ravel()
    return _Panels(face, _product(shares).prod(axis=1), _product(centres), _product(radii))


def _product(columns: Sequence[Array]) -> Array:
    return np.stack(np.meshgrid(*columns, indexing="ij"), axis=-1).reshape(-1, len(columns))


def _examine(
    function: Integrand, panels: _Panels, spanned: list[int], limits: list[tuple[float, float]]
) -> tuple[Array, Array]:
    """Return each panel's mean, and its roughness along each axis."""

    def sample(centre: Array, radius: Array, rule: Array) -> Array:
        offsets = np.zeros((len(rule) ** len(spanned), len(limits)))
        offsets[:, spanned] = list(product(rule, repeat=len(spanned)))
        axes = zip(centre.T, radius.T, offsets.T, strict=True)
        return function([c + offset[:, None] * r for c, r, offset in axes])

    weights = _product([GAUSS[1] / 2] * len(spanned)).prod(axis=1)
    values = sample(panels.centre, panels.radius, GAUSS[0])
    means = values[0] + np.einsum("i,ij", weights, values - values[0])  # exact for a constant
    reach = _PROBES[-1] * panels.radius
    low, high = (np.clip(panels.centre + sign * reach, *np.transpose(limits)) for sign in (-1, 1))
    probed = sample((low + high) / 2, (high - low) / (2 * _PROBES[-1]), _PROBES)
    spread, roughness = np.ptp(probed, axis=0), np.zeros(panels.centre.shape)
    probed = probed.reshape(*[len(_PROBES)] * len(spanned), -1)
    for index, axis in enumerate(spanned):
        highest = np.abs(np.diff(probed, len(_PROBES) - 1, axis=index)).reshape(-1, len(means))
        roughness[:, axis] = np.minimum(highest.max(axis=0), spread)
    return means, roughness


def _halved(panels: _Panels, cuts: NDArray[np.bool_]) -> _Panels:
    for axis in range(cuts.shape[1]):
        copies = 1 + cuts[:, axis]
        side = np.repeat(-1.0 * cuts[:, axis], copies)
        side[np.cumsum(copies) - 1] *= -1
        parents = np.repeat(np.arange(len(copies)), copies)
        (face, share, centre, radius), cuts = panels.pick(parents), cuts[parents]
        share[cuts[:, axis]] /= 2
        radius[cuts[:, axis], axis] /= 2
        centre[:, axis] += side * radius[:, axis]
        panels = _Panels(face, share, centre, radius)
    return panels
