"""The step of each relaxation, in sparse matrices: from a residual to the change of x."""

from abc import ABC, abstractmethod
from functools import cached_property

import scipy.sparse as sp

from bsr_cli.mac.assembly import Blocks, join
from bsr_cli.mac.axis import Matrix, volumes
from bsr_cli.mac.inverses import approximate_inverse, cell_inverse, pressure_inverse
from bsr_cli.method.plan import Plan
from bsr_cli.model.body import Body
from bsr_cli.multigrid.direct import Factorisation
from bsr_cli.support.arrays import Array, norm


class Step(ABC):
    """What the steps share. Rows are weighted by their volumes, which are 1 on equal cells."""

    def __init__(self, body: Body, blocks: Blocks, plan: Plan) -> None:
        self.body, self.blocks, self.b = body, blocks, blocks.divergence
        self.method, self.smoother, self.omega = plan.method, plan.smoother, plan.smoother.omega
        self.mu = body.medium.shear.ravel() if body.medium else 1.0
        self.cells = volumes(body, body.grid.dim).ravel()
        self.spared_sweeps = 0

    @abstractmethod
    def __call__(self, r_u: Array, r_q: Array) -> Array: ...

    @cached_property
    def inverse(self) -> Matrix:
        """D⁻¹"""
        return approximate_inverse(self.body, self.blocks, self.smoother, self.method.walls)

    @cached_property
    def schur(self) -> Matrix:
        return self.blocks.compliance + self.b @ self.inverse @ self.b.T


class BraessSarazin(Step):
    """ω M⁻¹r for M = [D Bᵀ; B −C], by block elimination."""

    def __call__(self, r_u: Array, r_q: Array) -> Array:
        q = self._solve_schur(self.b @ (self.inverse @ r_u) - r_q)
        return self.omega * join([self.inverse @ (r_u - self.b.T @ q), q])

    def _solve_schur(self, load: Array) -> Array:
        if self.method.schur == "exact":
            return self._factors.solve(-load)
        q: Array = self._damping * load
        small_enough = self.method.schur_tol * norm(load)
        for left in range(self.method.schur_sweeps - 1, 0, -1):
            residual = load - self.schur @ q
            if norm(residual) < small_enough:
                self.spared_sweeps += left
                break
            q += self._damping * residual
        return q

    @cached_property
    def _damping(self) -> Array:
        return self.smoother.schur_omega / self.schur.diagonal()

    @cached_property
    def _factors(self) -> Factorisation:
        return Factorisation(-self.schur, self.body)


class Distributive(Step):
    """The change (Bᵀφ, −B Bᵀφ) leaves r_u alone, and acts on r_q as a Laplacian of φ."""

    def __init__(self, body: Body, blocks: Blocks, plan: Plan) -> None:
        super().__init__(body, blocks, plan)
        faces = join([volumes(body, k) for k in range(body.grid.dim)])
        self._gradient = (sp.diags_array(1 / faces) @ self.b.T).tocsr()
        self._inverse = pressure_inverse(body, self.b @ self._gradient, self.smoother)
        self._damping = self.omega / (1 + self.mu * blocks.compliance.diagonal() / self.cells)

    def __call__(self, r_u: Array, r_q: Array) -> Array:
        u = self.omega * (self.inverse @ r_u)
        shift = self._gradient @ (self._inverse @ (self._damping * (r_q - self.b @ u)))
        return join([u + shift, -self.mu / self.cells * (self.b @ shift)])


class Uzawa(Step):
    """The displacement first. The pressure then follows what is left of the divergence."""

    def __call__(self, r_u: Array, r_q: Array) -> Array:
        u = self.omega * (self.inverse @ r_u)
        return join([u, self._damping * (self.b @ u - r_q)])

    @cached_property
    def _damping(self) -> Array:
        yielding = self.cells / (self.smoother.sigma * self.mu)
        return 1 / (yielding + self.blocks.compliance.diagonal())


class CoupledVanka(Step):
    """Each cell solves for its pressure and its faces. A face takes the mean of its two cells."""

    def __call__(self, r_u: Array, r_q: Array) -> Array:
        return self.omega * (self._inverse @ join([r_u, r_q]))

    @cached_property
    def _inverse(self) -> Matrix:
        return cell_inverse(self.body, self.blocks.matrix())


STEPS: dict[str, type[Step]] = {
    "braess-sarazin": BraessSarazin,
    "distributive": Distributive,
    "uzawa": Uzawa,
    "coupled-vanka": CoupledVanka,
}
