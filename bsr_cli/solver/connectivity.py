"""Which mean strains a porous solid resists, as follows from how its pieces meet the sides.

A strain is a vector in Voigt's order here, with engineering shears.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from bsr_cli.mac.pieces import Pieces
from bsr_cli.model.body import Body
from bsr_cli.model.supports import open_strains
from bsr_cli.support.arrays import Array, Mask, along, both_sides
from bsr_cli.support.constants import AXES, VOIGT

_NEGLIGIBLE = 1e-9  # beside a unit vector
_MISMATCH = 1.2  # how much more opposite faces may differ than any two neighbouring slices


def tensors(vectors: Array, shear: float = 0.5) -> Array:
    """Return the tensors of some strains in columns. Stresses have a `shear` of 1."""
    dim = 2 if len(vectors) == len(VOIGT[2]) else 3
    found = np.zeros((vectors.shape[1], dim, dim))
    for (k, m), entries in zip(VOIGT[dim], vectors, strict=True):
        found[:, k, m] = found[:, m, k] = entries * (1 if k == m else shear)
    return found


def orthonormal(vectors: Iterable[Array], size: int) -> Array:
    """Return a basis as columns, by Gram and Schmidt, so that sparse vectors stay sparse."""
    basis = np.zeros((size, 0))
    for vector in vectors:
        left = vector - basis @ (vector @ basis)
        left *= np.abs(left) > _NEGLIGIBLE
        if left.any():
            basis = np.column_stack([basis, left / np.linalg.norm(left)])
    return basis


def complement(basis: Array) -> Array:
    """Return an orthonormal basis of all that is orthogonal to these orthonormal columns."""
    return orthonormal(np.eye(len(basis)) - basis @ basis.T, len(basis))


def carried_stresses(solid: Mask, box: Body) -> Array:
    """Return a basis of the mean stresses that the pieces can carry between these sides.

    A piece carries those that do no work on any strain which it is free to take.
    """
    pieces, pairs = Pieces(solid, box), VOIGT[solid.ndim]
    kinds = {*np.unique(pieces.touched, axis=0, return_index=True)[1].tolist(), *pieces.loops}
    carried = list[Array]()
    for supports in map(pieces.supports, sorted(kinds)):
        strains = open_strains(supports)
        free = np.transpose([strains[:, k, m] * (1 + (k != m)) for k, m in pairs])
        carried += list(complement(orthonormal(free, len(pairs))).T)
    return orthonormal(carried, len(pairs))


def unconnected_warnings(carried: Array) -> Iterator[str]:
    """Name the directions and strains without stiffness, from a basis of the carried stresses."""
    stresses = tensors(carried, shear=1)
    dim = stresses.shape[1]
    connected = orthonormal(stresses.reshape(-1, dim), dim)
    if names := [_direction(n) for n in complement(connected).T]:
        those = "that direction" if len(names) == 1 else "those directions"
        yield f"nothing connects along {' or '.join(names)}, so there is no stiffness in {those}"
    # Separate pieces may connect in every direction, and yet slide past each other.
    pairs = np.einsum("ka,mb->abkm", connected, connected).reshape(-1, dim, dim)
    in_plane = np.transpose([pairs[:, k, m] + pairs[:, m, k] for k, m in VOIGT[dim]])
    missing = orthonormal([*carried.T, *in_plane], len(carried))[:, carried.shape[1] :]
    if missing.size:
        used = np.array(VOIGT[dim])[missing.any(axis=1)]
        yield (
            "the pieces that connect are not joined to each other, so they offer no resistance to "
            f"some strain in {', '.join(AXES[k] + AXES[m] for k, m in used)}"
        )


def _direction(n: Array) -> str:
    if np.count_nonzero(n) == 1:
        return AXES[np.abs(n).argmax()]
    return f"({', '.join(f'{entry + 0:.3g}' for entry in n)})"


def mismatch_warnings(solid: Mask) -> Iterator[str]:
    """Warn if the solid changes more from one face to the opposite one than anywhere inside."""
    names, lost = [], 0.0
    for axis in range(solid.ndim):
        first, last = (solid[along(axis, end)] for end in (0, -1))
        changes = np.not_equal(*both_sides(solid, axis))
        inside = np.moveaxis(changes, axis, 0).reshape(solid.shape[axis] - 1, -1).sum(axis=1)
        if (across := np.count_nonzero(first != last)) > _MISMATCH * inside.max():
            names.append(AXES[axis])
            lost = max(lost, across / (np.count_nonzero(first) + np.count_nonzero(last)))
    if names:
        yield (
            f"the opposite faces across {' and '.join(names)} do not match: up to {lost:.0%} of "
            "their solid meets a void, so a periodic cell is cut there and comes out too soft; "
            "use the boundary 'mixed'"
        )
