"""The bounds on an effective stiffness that follow from the phases' constants and shares alone."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from bsr_cli.mac.axis import outer
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material
from bsr_cli.support.arrays import Array


class Moduli(NamedTuple):
    """The moduli of an isotropic material; in 2D, those within the plane."""

    bulk: float
    shear: float
    young: float

    @classmethod
    def of(cls, bulk: Any, shear: Any, dim: int) -> Self:
        young = 1 / (1 / (dim**2 * bulk) + (dim - 1) / (2 * dim * shear))
        return cls(float(bulk), float(shear), float(young))


@np.errstate(divide="ignore")
def reuss_and_voigt(grid: Grid, material: Material) -> tuple[Moduli, Moduli]:
    """Return the bounds on any effective modulus: the harmonic and the arithmetic mean."""
    shares, bulk, mu = _by_cell(grid, material)
    reuss = Moduli.of(1 / np.sum(shares / bulk), 1 / np.sum(shares / mu), grid.dim)
    return reuss, Moduli.of(np.sum(shares * bulk), np.sum(shares * mu), grid.dim)


@np.errstate(divide="ignore")
def hashin_shtrikman(grid: Grid, material: Material) -> tuple[Moduli, Moduli]:
    """Return Hashin and Shtrikman's bounds, in Walpole's form for any number of phases.

    They hold for a periodic cell's `bulk` and `isotropic_shear`, whatever its symmetry, since those
    are means over all orientations. A single entry of its stiffness may lie outside them.
    """
    (shares, bulk, mu), dim = _by_cell(grid, material), grid.dim

    def around(k0: np.float64, mu0: np.float64) -> Moduli:
        """Return the moduli for a comparison medium, by 1/(m + m*) = mean of 1/(mᵢ + m*)."""
        k_star = 2 * (dim - 1) / dim * mu0
        mu_star = mu0 * (dim / 2 - (dim + 2) / dim * mu0 / (k0 + 2 * mu0)) if mu0 else mu0
        k, g = (
            1 / np.sum(shares / (m + star)) - star for m, star in ((bulk, k_star), (mu, mu_star))
        )
        return Moduli.of(k, g, dim)

    return around(bulk.min(), mu.min()), around(bulk.max(), mu.max())


def _by_cell(grid: Grid, material: Material) -> tuple[Array, Array, Array]:
    """Return each cell's share of the box, and its bulk and shear moduli, zero in a void."""
    material = material.on(grid)
    bulk, solid = material.lam + 2 / grid.dim * material.mu, np.logical_not(material.void)
    shares = outer(grid.widths) / math.prod(grid.size)
    return shares, np.where(solid, bulk, 0), np.where(solid, material.mu, 0)
