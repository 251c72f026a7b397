"""Other ways to solve the system in Python, each from a zero start and at its best settings.

A peer takes a `Task` and returns the solution vector. All set-up is inside the call, except that
the peers that need the assembled matrix are handed it for free.
"""

import math
import os
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.sparse as sp
from scipy import fft
from scipy.sparse.linalg import cg, splu

from bsr_cli import Grid, LinearSystem, Material
from bsr_cli.loads.problem import read_boundary
from bsr_cli.mac.assembly import join, split
from bsr_cli.mac.rigid import RigidMotions
from bsr_cli.model.body import Body
from bsr_cli.model.sides import Sides
from bsr_cli.support.arrays import along, dot, norm

TOL = 1e-8
MOST_SECONDS = 40  # for an iteration that may not converge
_FFT = {"norm": "ortho", "workers": os.cpu_count()}


@dataclass
class Task:
    grid: Grid
    material: Material
    force: list
    system: LinearSystem
    sides: Sides = field(default_factory=Sides)

    @property
    def body(self):
        return Body(self.grid, 0, self.sides)

    @cached_property
    def condensed(self):
        return _displacement_form(self)


def sine_cg(task):
    """CG on the Schur complement C + B A⁻¹ Bᵀ, with A⁻¹ by fast sine transforms."""
    grid, n = task.grid, task.grid.cells[0]
    axes, (*forces, _) = range(grid.dim), split(task.system.rhs, task.body)
    waves = [np.ix_(*(_waves(n)[1 : -1 if a == k else None] for a in axes)) for k in axes]
    inverses = [1 / sum(wave**2 for wave in component) for component in waves]

    def poisson(f, k):
        """Type I between the walls on which the component's faces lie, type II along the rest."""
        others = [axis for axis in axes if axis != k]
        f = fft.dstn(fft.dst(f, 1, axis=k, **_FFT), axes=others, overwrite_x=True, **_FFT)
        f *= inverses[k]
        f = fft.idstn(f, axes=others, overwrite_x=True, **_FFT)
        return fft.idst(f, 1, axis=k, overwrite_x=True, **_FFT)

    def divergence(fields):
        return n * sum(np.diff(u, axis=k, prepend=0, append=0) for k, u in enumerate(fields))

    def schur(q):
        return task.material.compliance * q - n * divergence(
            poisson(np.diff(q, axis=k), k) for k in axes
        )

    q = _cg(schur, divergence(poisson(forces[k], k) for k in axes), task)
    return join([*(poisson(forces[k] + n * np.diff(q, axis=k), k) for k in axes), q])


def fused_sine_cg(task):
    """The same CG, with each component's B A⁻¹ Bᵀ as one diagonal between two transforms.

    Along a component's own axis, the difference of a cosine is a sine. That leaves only type-II
    transforms, which are the faster kind, and no differences.
    """
    grid, n = task.grid, task.grid.cells[0]
    axes, (*forces, _) = range(grid.dim), split(task.system.rhs, task.body)

    def forward(values, k):
        others = [axis for axis in axes if axis != k]
        return fft.dstn(fft.dct(values, axis=k, **_FFT), axes=others, overwrite_x=True, **_FFT)

    def backward(modes, k):
        others = [axis for axis in axes if axis != k]
        modes = fft.idstn(modes, axes=others, overwrite_x=True, **_FFT)
        return fft.idct(modes, axis=k, overwrite_x=True, **_FFT)

    gains, loads = [], []
    for k in axes:
        wave = np.ix_(*(_waves(n)[:-1] if axis == k else _waves(n)[1:] for axis in axes))
        inverse = 1 / sum(w**2 for w in wave)
        gains.append(wave[k] ** 2 * inverse)
        loads.append(inverse * forward(n * np.diff(forces[k], axis=k, prepend=0, append=0), k))

    def schur(q):
        image = task.material.compliance * q
        for k in axes:
            modes = forward(q, k)
            modes *= gains[k]
            image += backward(modes, k)
        return image

    def displacement(k):
        """The sum of its derivative along its own axis."""
        derivative = backward(loads[k] - gains[k] * forward(q, k), k)
        return np.cumsum(derivative[along(k, slice(-1))], axis=k) / n

    q = _cg(schur, sum(backward(loads[k].copy(), k) for k in axes), task)
    return join([*map(displacement, axes), q])


def cosine_solve(task):
    """With slip sides, q and each stretch ∂ₖuₖ are sums of cosines, and no iteration is needed."""
    grid, n, compliance = task.grid, task.grid.cells[0], task.material.compliance
    axes, (*forces, _) = range(grid.dim), split(task.system.rhs, task.body)
    squares = np.ix_(*[_waves(n)[:-1] ** 2] * grid.dim)
    laplacian = sum(squares)
    laplacian.flat[0] = np.inf
    slopes = (n * np.diff(forces[k], axis=k, prepend=0, append=0) for k in axes)
    loads = [fft.dctn(slope, overwrite_x=True, **_FFT) for slope in slopes]
    modes = sum(loads) / ((1 + compliance) * laplacian)
    stretches = [
        fft.idctn((loads[k] - squares[k] * modes) / laplacian, overwrite_x=True, **_FFT)
        for k in axes[:-1]
    ]
    q = fft.idctn(modes, overwrite_x=True, **_FFT)
    stretches.append(compliance * q - sum(stretches))
    return join([*(np.cumsum(stretches[k][along(k, slice(-1))], axis=k) / n for k in axes), q])


def _waves(n):
    return 2 * n * np.sin(np.pi * np.arange(n + 1) / (2 * n))


def _cg(schur, residual, task):
    """The momentum rows are solved exactly, so this residual is the whole system's."""
    q, direction, size = np.zeros_like(residual), residual.copy(), dot(residual, residual)
    goal = (0.9 * TOL * norm(task.system.rhs)) ** 2
    while size > goal:
        image = schur(direction)
        step = size / dot(direction, image)
        q += step * direction
        residual -= step * image
        size, previous = dot(residual, residual), size
        direction *= size / previous
        direction += residual
    return q


def pyamg_fgmres(task):
    """Flexible GMRES with [A Bᵀ; 0 −S]: a Ruge-Stüben V-cycle for A, and S ≈ (1 + c) I."""
    import pyamg

    matrix, b = task.system.matrix, task.system.rhs
    ends = np.cumsum([0, *(part.size for part in split(b, task.body)[:-1])])
    blocks = [slice(*pair) for pair in pairwise(ends)]
    sweeps = {
        "presmoother": ("gauss_seidel", {"sweep": "forward"}),
        "postsmoother": ("gauss_seidel", {"sweep": "backward"}),
    }
    cycles = [
        pyamg.ruge_stuben_solver(_small_indices(matrix[s, s]), **sweeps).aspreconditioner()
        for s in blocks
    ]
    gradient = matrix[: ends[-1], ends[-1] :]

    def precondition(r):
        q = -r[ends[-1] :] / (1 + task.material.compliance)
        f = r[: ends[-1]] - gradient @ q
        return np.concatenate([*(cycle @ f[s] for cycle, s in zip(cycles, blocks, strict=True)), q])

    return _fgmres(matrix, b, precondition)


def _fgmres(matrix, b, precondition, most=150):
    """Gram-Schmidt in threaded BLAS, which is faster than PyAMG's own Householder version."""
    basis, steps = np.empty((most + 1, len(b))), np.empty((most, len(b)))
    hessenberg, target = np.zeros((most + 1, most)), np.zeros(most + 1)
    target[0] = np.linalg.norm(b)
    basis[0] = b / target[0]
    for k in range(1, most + 1):
        steps[k - 1] = precondition(basis[k - 1])
        image = matrix @ steps[k - 1]
        hessenberg[:k, k - 1] = basis[:k] @ image
        image -= hessenberg[:k, k - 1] @ basis[:k]
        hessenberg[k, k - 1] = np.linalg.norm(image)
        basis[k] = image / hessenberg[k, k - 1]
        weights, squared, *_ = np.linalg.lstsq(hessenberg[: k + 1, :k], target[: k + 1])
        if math.sqrt(squared.sum()) < 0.9 * TOL * target[0]:
            break
    return weights @ steps[:k]


def pardiso(task):
    """MKL PARDISO, as a symmetric indefinite matrix with iterative refinement."""
    from pypardiso import PyPardisoSolver

    solver = PyPardisoSolver(mtype=-2)
    x = solver.solve(_small_indices(sp.triu(task.system.matrix)), task.system.rhs)
    solver.free_memory(everything=True)
    return x


def pardiso_cholesky(task):
    """Without the pressure the matrix is smaller and positive definite, which suits PARDISO."""
    from pypardiso import PyPardisoSolver

    solver, (matrix, b, with_pressure) = PyPardisoSolver(mtype=2), task.condensed
    u = solver.solve(_small_indices(sp.triu(matrix)), b)
    solver.free_memory(everything=True)
    return with_pressure(u)


def pyamg_rigid_modes(task):
    """Smoothed aggregation that knows the rigid motions. It needs no pressure at ν = 0.3.

    Near ν = 1/2 that form locks the multigrid, so there it serves as a block of flexible GMRES.
    """
    import pyamg

    def cycle_for(matrix):
        every = Body(task.grid, 0, read_boundary("free", task.grid.dim)[0]).rigid_motions
        modes = np.transpose([join(RigidMotions(task.body).fields(motion)) for motion in every])
        return pyamg.smoothed_aggregation_solver(
            _small_indices(matrix),
            modes,
            max_coarse=500,
            improve_candidates=None,
            strength=("symmetric", {"theta": 0.08}),
        ).aspreconditioner()

    if np.min(task.material.compliance) > 0.1:
        matrix, b, with_pressure = task.condensed
        # A beam's residual overstates its error. This tolerance just gives the accuracy asked for.
        return with_pressure(cg(matrix, b, M=cycle_for(matrix), rtol=1e-2)[0])
    matrix, faces = task.system.matrix, task.body.unknowns - math.prod(task.grid.cells)
    gradient = matrix[:faces, faces:]
    mu = np.ravel(task.material.mu / np.sqrt(np.min(task.material.mu) * np.max(task.material.mu)))
    mu = np.broadcast_to(mu, gradient.shape[1])
    # Adding μ Bᵀ times the continuity rows turns A into the definite 2μ ε:ε.
    cycle = cycle_for(matrix[:faces, :faces] + gradient @ sp.diags_array(mu) @ gradient.T)

    def precondition(r):
        q = -2 * mu * r[faces:]
        return np.concatenate([cycle @ (r[:faces] - gradient @ (q - mu * r[faces:])), q])

    return _fgmres(matrix, task.system.rhs, precondition)


def fourier_cg(task):
    """For periodic sides: CG without the pressure, preconditioned by a uniform medium through FFTs.

    The medium has the matrix phase's Poisson ratio. Transforms and products use both cores.
    """
    cells, dim = task.grid.cells, task.grid.dim
    matrix, b, with_pressure = task.condensed
    angles = [2 * np.pi * np.fft.fftfreq(n) for n in cells]
    angles[-1] = angles[-1][: cells[-1] // 2 + 1]
    slopes = [n * (1 - np.exp(-1j * a)) for n, a in zip(cells, np.ix_(*angles), strict=True)]
    laplacian = sum(np.abs(slope) ** 2 for slope in slopes)
    laplacian.flat[0] = np.inf
    inverse = 1 / laplacian
    projection = inverse / (1 + np.min(task.material.compliance))
    halves = np.array_split(np.arange(len(b)), os.cpu_count())
    blocks, axes = [matrix[rows[0] : rows[-1] + 1] for rows in halves], range(1, dim + 1)

    def precondition(r):
        modes = fft.rfftn(r.reshape(dim, *cells), axes=axes, workers=-1)
        modes *= inverse
        swelling = sum(map(np.multiply, slopes, modes))
        swelling *= projection
        for slope, part in zip(slopes, modes, strict=True):
            part -= slope.conj() * swelling
        return fft.irfftn(modes, cells, axes=axes, workers=-1, overwrite_x=True).ravel()

    u, r = np.zeros_like(b), b.copy()
    direction = precondition(r)
    size = first = dot(r, direction)
    deadline = time.monotonic() + MOST_SECONDS
    with ThreadPoolExecutor(len(blocks)) as pool:
        while size > TOL**2 * first:
            if time.monotonic() > deadline:
                raise TimeoutError
            image = np.concatenate(list(pool.map(lambda block, d=direction: block @ d, blocks)))
            step = size / dot(direction, image)
            u += step * direction
            image *= step
            r -= image
            z = precondition(r)
            size, previous = dot(r, z), size
            direction *= size / previous
            direction += z
    return with_pressure(u)


def _displacement_form(task):
    """A + BᵀC⁻¹B, its load, and the way back."""
    faces = task.body.unknowns - math.prod(task.grid.cells)
    matrix, (f, g) = task.system.matrix, np.split(task.system.rhs, [faces])
    divergence, bulk = matrix[faces:, :faces], -1 / matrix.diagonal()[faces:]
    condensed = matrix[:faces, :faces] + divergence.T @ sp.diags_array(bulk) @ divergence
    return (
        condensed.tocsr(),
        f + divergence.T @ (bulk * g),
        lambda u: np.append(u, bulk * (divergence @ u - g)),
    )


def superlu(task):
    """The matrix is quasi-definite, so a symmetric ordering needs no pivoting, only refinement."""
    matrix, b = task.system.matrix, task.system.rhs
    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    x = factors.solve(b)
    for _ in range(5):
        if norm(residual := b - matrix @ x) < TOL * norm(b):
            break
        x += factors.solve(residual)
    return x


def _small_indices(matrix):
    matrix = sp.csr_matrix(matrix)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return matrix
