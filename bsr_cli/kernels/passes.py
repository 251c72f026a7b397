"""A pass is all that a cycle does on a level between two coarse visits:

    x += P e;   r = b − L x;   for each step: δ = M⁻¹r, x += ω δ, r −= ω L δ;   restrict r.

x and b may be in double precision while everything that derives from r is in single.
"""

from typing import NamedTuple

from bsr_cli.kernels.compiling import helper, inlined, kernel
from bsr_cli.kernels.operators import Operator, residual
from bsr_cli.kernels.relaxation import Smoothing, relax_up_to
from bsr_cli.kernels.slabs import accumulate, assign, one_like, prefetch, slab, sum_of_squares
from bsr_cli.kernels.structs import Struct
from bsr_cli.kernels.transfers import RESTRICTION_TAPS, Transfers, add_prolongation, restrict_up_to
from bsr_cli.kernels.walls import Walls, fill_ghosts, set_walls, stored_at
from bsr_cli.support.arrays import Array


class Job(NamedTuple):
    """A job holds the vectors of one pass, and says which of its stages run."""

    x: Array
    from_zero: bool  # x counts as zero, whatever it holds
    b: Array
    correction: Array  # e; empty for none
    steps: int
    coarse_rhs: Array  # where R r goes; empty for neither that nor `squares`
    squares: Array  # (field, slab): where the squared norm of r goes; empty if it is not wanted


class Setup(Struct):
    """The setup holds the constants of a level."""

    exact: Operator  # in the precision of x
    operator: Operator  # in the precision of r
    relaxation: Smoothing
    transfers: Transfers
    pressure_gain: Array | None  # None for one material
    prefetches: bool  # whether to load the next slabs of x and b during the work on the rings


class Strip(Struct):
    """A strip is one thread's slabs, with its work space."""

    first: int
    last: int
    before: Array  # a ring of the slabs of x around `first`, as they were before the pass
    after: Array  # and around `last`
    zero: Array  # a ring of one slab of zeros
    corrected: Array  # a ring of x + P e
    widened: Array  # a ring of slabs of e, prolonged within the slab
    residuals: Array  # (step): rings of r
    loads: Array  # (step, sweep): rings for `relax_up_to`
    changes: Array  # (step, sweep): rings of δ
    scratch: Array  # two slabs


def reach(steps: int, sweeps: int) -> int:
    """Return the most slabs that a pass reads on either side of its strip."""
    return steps * (2 * sweeps + 2) + RESTRICTION_TAPS


@inlined
def _lag(relaxation: Smoothing) -> int:
    """Return the slabs by which each residual trails the one before."""
    return 2 * relaxation.sweeps + 2


@kernel
def relax(strip: Strip, job: Job, setup: Setup) -> None:
    walls, relaxation = setup.operator.walls, setup.relaxation
    owned = strip.first, strip.last
    restricts = len(job.coarse_rhs) > 0
    lag = _lag(relaxation)
    # Each stage starts as early as the later ones need it to, for them to be exact from `first` on.
    start = strip.first - job.steps * lag - (RESTRICTION_TAPS - 1 if restricts else -1)
    is_copied = len(job.correction) > 0 or ((job.steps > 0 or walls.wraps) and not job.from_zero)
    x = strip.corrected if is_copied else strip.zero if job.from_zero else job.x

    begin = max(walls.first, start - 1)
    for front in range(begin, strip.last + job.steps * lag + 2):
        if is_copied and front <= walls.last:
            _load_corrected(strip, job, setup, front, front > begin)
        for step in range(job.steps + restricts):
            r, i, wanted = strip.residuals[step], front - 1 - step * lag, start + step * lag
            if max(walls.first, wanted) <= i <= walls.last:
                _find_residual(r, x, step, i, strip, job, setup)
            if step < job.steps:
                loads, changes = strip.loads[step], strip.changes[step]
                relax_up_to(
                    i, wanted + lag - 1, owned, r, loads, changes, setup.operator, relaxation
                )
                if strip.first <= i - lag + 1 <= strip.last:
                    change = changes[relaxation.sweeps]
                    _take_step(job.x, x, step, relaxation.omega, change, i - lag + 1, walls)
            elif strip.first <= i <= strip.last:
                for field in range(len(r)):
                    if len(job.squares):
                        job.squares[field, stored_at(i, walls)] = sum_of_squares(slab(r, field, i))
                    if walls.is_periodic:
                        set_walls(slab(r, field, i), field, i, walls, 0.0, 1.0)
                    restrict_up_to(
                        job.coarse_rhs, r, field, i, setup.transfers, walls, strip.scratch
                    )


@helper
def _load_corrected(strip: Strip, job: Job, setup: Setup, i: int, resume: bool) -> None:
    """Put slab i of x + P e into its ring, which leaves x itself free to be overwritten."""
    walls, is_own = setup.operator.walls, strip.first <= i <= strip.last
    x, stored = strip.before if i < strip.first else strip.after, i
    if is_own:
        x, stored = job.x, stored_at(i, walls)
    for field in range(len(job.x)):
        out = slab(strip.corrected, field, i)
        old = slab(strip.zero if job.from_zero else x, field, stored)
        if len(job.correction):
            e, ring = job.correction, strip.widened
            add_prolongation(
                out, old, e, field, i, resume, setup.transfers, walls, ring, strip.scratch
            )
            if field == len(walls.cells):
                _scale_pressure(out, old, setup.pressure_gain, stored_at(i, walls))
        else:
            assign(out, 1.0, old)
        fill_ghosts(strip.corrected, field, i, walls, -1.0, 1.0)
        if job.steps == 0 and is_own:
            assign(slab(job.x, field, stored), 1.0, out)
            fill_ghosts(job.x, field, stored, walls, -1.0, 1.0)


@inlined
def _scale_pressure(out: Array, old: Array, gain: Array | None, i: int) -> None:
    """In a material that varies, each cell takes its own multiple of the coarse correction."""
    if gain is not None:
        multiples = slab(gain, 0, i)
        for j in range(len(out)):
            out[j] = old[j] + multiples[j] * (out[j] - old[j])


@helper
def _find_residual(
    r: Array, x: Array, step: int, i: int, strip: Strip, job: Job, setup: Setup
) -> None:
    """Find slab i of the residual before a step, with the walls that D⁻¹ or the norm needs."""
    relaxation, walls = setup.relaxation, setup.operator.walls
    held, other = (relaxation.ghost_sign, 1.0) if step < job.steps else (0.0, 0.0)
    if step == job.steps and i < strip.first and walls.is_periodic:  # only to be restricted
        other = 1.0
    for field in range(len(r)):
        out, b = slab(r, field, i), slab(job.b, field, stored_at(i, walls))
        if step > 0:
            old, change = strip.residuals[step - 1], strip.changes[step - 1, relaxation.sweeps]
            residual(out, slab(old, field, i), relaxation.omega, setup.operator, change, field, i)
        elif job.from_zero and not len(job.correction):
            assign(out, 1.0, b)
        else:
            residual(out, b, one_like(x), setup.exact, x, field, i)
        fill_ghosts(r, field, i, walls, held, other)
        if step > 0 and setup.prefetches:  # a little at a time, or the requests would queue
            ahead = stored_at(i + step * _lag(relaxation) + 1, walls)
            prefetch(slab(job.b, field, ahead), step - 1, job.steps)
            prefetch(slab(job.x, field, ahead + 1), step - 1, job.steps)


@helper
def _take_step(
    out: Array, x: Array, step: int, omega: float, change: Array, i: int, walls: Walls
) -> None:
    """Set out = x + ω δ in the first step, and add ω δ to it in later ones."""
    stored = stored_at(i, walls)
    for field in range(len(out)):
        new, old, delta = slab(out, field, stored), slab(x, field, i), slab(change, field, i)
        if step == 0:
            for j in range(len(new)):
                new[j] = old[j] + omega * delta[j]
        else:
            accumulate(new, omega, delta)
        fill_ghosts(out, field, stored, walls, -1.0, 1.0)


@kernel
def find_residual(
    slabs: tuple[int, int], out: Array, x: Array, b: Array, operator: Operator
) -> None:
    """Set out = b − L x, from the first to the last of `slabs`."""
    for i in range(slabs[0], slabs[1] + 1):
        for field in range(len(out)):
            residual(slab(out, field, i), slab(b, field, i), 1.0, operator, x, field, i)
            set_walls(slab(out, field, i), field, i, operator.walls, 0.0, 0.0)
