"""The elastic constants."""

import math
from dataclasses import dataclass
from typing import Self

from bsr_cli.model.errors import InputError, positive_number, real_number


@dataclass(frozen=True)
class Material:
    """An isotropic material, by its Lamé constants.

    `mu` is the shear modulus (the paper's ε, or the viscosity of a Stokes flow).
    `lam` may be `math.inf`, for an incompressible material.
    """

    mu: float
    lam: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "mu", positive_number("mu", self.mu))
        object.__setattr__(self, "lam", real_number("lam", self.lam))
        if self.lam + self.mu <= 0:
            raise InputError(f"lam must be greater than -mu = {-self.mu}, not {self.lam}", "lam")

    @classmethod
    def from_young(cls, young: float, nu: float) -> Self:
        """The material with this Young's modulus and Poisson ratio; plane strain in 2D."""
        ratio = _lame_ratio(nu)
        mu = positive_number("young", young) / (2 * (1 + float(nu)))
        return cls(mu, mu * ratio)

    @classmethod
    def from_paper(cls, epsilon: float, nu: float) -> Self:
        """The paper's material: μ = ε, and λ = 2ν/(1 − 2ν) whatever ε is."""
        mu, lam = positive_number("epsilon", epsilon), _lame_ratio(nu)
        if lam + mu <= 0:
            raise InputError(
                f"nu = {nu} gives lambda = {lam:.4g}, so epsilon must be above {-lam:.4g}", "nu"
            )
        return cls(mu, lam)

    @property
    def compliance(self) -> float:
        """μ/(λ + μ): all that is left of the material once units are removed. 0 for Stokes."""
        return self.mu / (self.lam + self.mu)


def _lame_ratio(nu: float) -> float:
    """λ/μ for a Poisson ratio."""
    nu = real_number("nu", nu)
    if not -1 < nu <= 0.5:
        raise InputError(f"nu must be above -1 and at most 0.5, not {nu}", "nu")
    return math.inf if nu == 0.5 else 2 * nu / (1 - 2 * nu)
