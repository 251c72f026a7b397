"""The passes over a level. All that a cycle does there between two coarse visits is one pass:

    x += P e;   r = b − L x;   for each step: δ = M⁻¹r, x += ω δ, r −= ω L δ;   restrict r.

x and b may be in double precision while everything that derives from r is in single.
"""

from typing import NamedTuple

import numpy as np
from numba import prange

from bsr_cli.kernels.compiling import helper, inlined, kernel
from bsr_cli.kernels.operators import Floats, residual
from bsr_cli.kernels.relaxation import Relaxation, relax_up_to
from bsr_cli.kernels.slabs import Cells, accumulate, assign, close, set_walls, slab, strip, sum_of_squares
from bsr_cli.kernels.transfers import RESTRICTION_TAPS, Table, add_prolongation, restrict_up_to
from bsr_cli.model.arrays import Array


class Job(NamedTuple):
    """The vectors of a pass, and which of its stages run."""

    out: Array
    x: Array  # for zero, a ring of one slab of zeros
    b: Array
    correction: Array  # e; empty for none
    steps: int
    coarse_load: Array  # where R r goes; empty for neither that nor `squares`
    squares: Array  # (field, slab): where the squared norm of r goes


class Rings(NamedTuple):
    """Work space. The first index is the strip."""

    corrected: Array  # x + P e
    widened: Array  # slabs of e, prolonged within the slab
    residuals: Array  # (step)
    loads: Array  # (step, sweep)
    steps: Array  # (step, sweep)
    scratch: Array  # two slabs


@kernel
def relax(
    job: Job,
    cells: Cells,
    coarse: Cells,
    exact_scales: Floats,
    scales: Floats,
    weights: Floats,
    relaxation: Relaxation,
    prolongation: Table,
    restriction: Table,
    rings: Rings,
) -> None:
    """`exact_scales` are in the precision of x, and `scales` in that of r."""
    for index in prange(len(rings.scratch)):
        _relax_strip(
            job,
            cells,
            coarse,
            exact_scales,
            scales,
            weights,
            relaxation,
            prolongation,
            restriction,
            rings,
            np.intp(index),
        )


@helper
def _relax_strip(
    job: Job,
    cells: Cells,
    coarse: Cells,
    exact_scales: Floats,
    scales: Floats,
    weights: Floats,
    relaxation: Relaxation,
    prolongation: Table,
    restriction: Table,
    rings: Rings,
    index: int,
) -> None:
    n, fields = cells[0], len(cells) + 1
    first, last = owned = strip(n, len(rings.scratch), index)
    corrects, restricts = len(job.correction) > 0, len(job.coarse_load) > 0
    x = rings.corrected[index] if corrects else job.x
    residuals, scratch = rings.residuals[index], rings.scratch[index]
    lag = 2 * relaxation.sweeps + 2  # of each residual behind the one before
    # Each stage starts as early as the later ones need it, to be exact from `first` on.
    start = first - job.steps * lag - (RESTRICTION_TAPS - 1 if restricts else -1)

    for front in range(max(1, start - 1), last + job.steps * lag + 2):
        if corrects and front <= n:
            resume, ring = front > max(1, start - 1), rings.widened[index]
            for field in range(fields):
                out, old, e = slab(x, field, front), slab(job.x, field, front), job.correction
                add_prolongation(out, old, e, field, front, resume, cells, coarse, prolongation, ring, scratch)
                close(x, field, front, cells, -1.0)
                if job.steps == 0 and first <= front <= last:
                    assign(slab(job.out, field, front), 1.0, out)
                    close(job.out, field, front, cells, -1.0)

        for step in range(job.steps + restricts):
            r, i, wanted = residuals[step], front - 1 - step * lag, start + step * lag
            for field in range(fields if max(1, wanted) <= i <= n else 0):
                if step > 0:
                    old, change = slab(residuals[step - 1], field, i), rings.steps[index, step - 1, relaxation.sweeps]
                    residual(slab(r, field, i), old, change, relaxation.omega, field, i, cells, scales)
                elif x.shape[1] == 1:
                    assign(slab(r, field, i), 1.0, slab(job.b, field, i))
                else:
                    load, one = slab(job.b, field, i), x.dtype.type(1)
                    residual(slab(r, field, i), load, x, one, field, i, cells, exact_scales)
                close(r, field, i, cells, relaxation.ghost_sign if step < job.steps else 0.0)

            if step < job.steps:
                loads, steps = rings.loads[index, step], rings.steps[index, step]
                relax_up_to(i, wanted + lag - 1, owned, r, loads, steps, cells, scales, weights, relaxation)
                if first <= i - lag + 1 <= last:
                    _take_step(job.out, x, step, relaxation.omega, steps[relaxation.sweeps], i - lag + 1, cells)
            elif first <= i <= last:
                for field in range(fields):
                    job.squares[field, i] = sum_of_squares(slab(r, field, i))
                    restrict_up_to(job.coarse_load, r, field, i, cells, coarse, restriction, scratch)


@inlined
def _take_step(out: Array, x: Array, step: int, omega: float, change: Array, i: int, cells: Cells) -> None:
    """out = x + ω δ in the first step, and out += ω δ in later ones."""
    for field in range(len(cells) + 1):
        new, old, delta = slab(out, field, i), slab(x, field, i), slab(change, field, i)
        if step == 0:
            for j in range(len(new)):
                new[j] = old[j] + omega * delta[j]
        else:
            accumulate(new, omega, delta)
        close(out, field, i, cells, -1.0)


@kernel
def find_residual(out: Array, x: Array, b: Array, cells: Cells, scales: Floats) -> None:
    """out = b − L x"""
    for index in prange(cells[0]):
        i = np.intp(index) + 1
        for field in range(len(cells) + 1):
            r = slab(out, field, i)
            residual(r, slab(b, field, i), x, 1.0, field, i, cells, scales)
            set_walls(r, field, i, cells, 0.0)
