"""Find the symbol of any relaxation from its responses to impulses on a periodic grid.

A linear step that repeats every m cells is known by its response to one impulse for each unknown
of a tile of mᵈ cells. If those responses die out, their Fourier sums hold at every frequency, and
it does not matter where a sweep begins. If not, as with an exact solve, the step must be the same
all over the grid, and the sums hold at the grid's own frequencies.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np

from bsr_cli.lfa.probe import Probe, misfit, share_at_seam, tile_cells
from bsr_cli.lfa.symbols import Symbol, harmonics, period_of
from bsr_cli.method.method import Method
from bsr_cli.method.own import about
from bsr_cli.method.plan import coarsening_factor
from bsr_cli.support.arrays import Array
from bsr_cli.support.errors import InputError, NoSymbolError, warn

# Each by dimension.
_GRIDS = {2: (12, 24, 48, 96), 3: (12, 18, 24, 36)}  # cells an axis, tried in turn
_MORE_CELLS = {2: 72, 3: 12}  # an axis, on the grid that confirms what was found of an own step
_LATTICE = {2: 48, 3: 16}  # the least cells an axis, for a response that does not die out
_OTHER_LATTICES = (8, 6, 12, 24)  # to confirm such a response on, at the frequencies they share
_DIED_OUT = {2: 1e-8, 3: 1e-4}  # a response at the seam, over its peak
_FAR_REACHING = 3e-3  # likewise; no larger grid would hold such a response
_LEAST_TO_TELL = {2: 48, 3: 12}  # cells an axis, to tell that. In 3D an exact solve is dear.
# The change of a symbol from one grid to another that goes without saying, and the most.
_SAME_SYMBOL, _NEARLY_THE_SAME = 2e-3, 5e-2


@dataclass(frozen=True)
class Responses:
    """What a step makes of an impulse on each unknown of the tile in the middle of a grid."""

    values: Array  # (field, cell along each axis, impulse)
    tile: int
    is_local: bool  # whether they die out

    @property
    def cells(self) -> int:
        return int(self.values.shape[1])

    @property
    def dim(self) -> int:
        return self.values.ndim - 2

    def symbol(self, theta: Array) -> Symbol:
        """Return W between harmonics: each response's Fourier sum, times its impulse's phase."""
        dim, waves = theta.shape[-1], harmonics(theta, self.tile)
        # Cell i has its centre at i + 1/2 and its face at i + 1; q is a quarter period ahead.
        phases = np.exp(0.5j * waves @ (1 + np.eye(dim, dim + 1))) * [*[1] * dim, 1j]
        sums = self._sums(waves.reshape(-1, dim)).reshape(*phases.shape, dim + 1, -1)
        sources = np.exp(1j * waves @ np.transpose(tile_cells(self.cells, self.tile, dim)))
        blocks = np.einsum("kafgs,kbs->kafbg", sums / phases[..., None, None], sources)
        blocks *= phases[:, None, None] / self.tile**dim
        matrices = blocks.reshape(len(theta), phases[0].size, -1)
        is_real = np.abs(matrices.imag).max() <= 1e-13 * np.abs(matrices).max()
        return matrices.real if is_real else matrices

    def _sums(self, waves: Array) -> Symbol:
        """Return Σ response · exp(−i θ · cell). Waves with one θ₁ share the sum along x."""
        values, places = self._window
        sums = np.empty((len(waves), len(values), values.shape[-1]), complex)
        firsts, groups = np.unique(waves[:, 0], return_inverse=True)
        planes = np.tensordot(np.exp(-1j * np.outer(firsts, places)), values, (1, 1))
        for group, plane in enumerate(planes):
            factors = np.exp(-1j * waves[groups == group, 1:].T[..., None] * places)
            phases = reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), factors)
            found = phases @ plane.reshape(len(values), -1, values.shape[-1])
            sums[groups == group] = found.swapaxes(0, 1)
        return sums

    @cached_property
    def _window(self) -> tuple[Array, Array]:
        """The part of the responses that is above rounding, and its cells along each axis."""
        sizes = np.abs(self.values).max(axis=(0, -1))
        places = np.argwhere(sizes >= 1e-15 * sizes.max())
        part = slice(places.min(), places.max() + 1)
        return self.values[:, *[part] * sizes.ndim], np.arange(self.cells, dtype=float)[part]


@dataclass(frozen=True)
class ImpulseSymbol:
    """The symbol of a step on each grid, from its responses there."""

    responses: tuple[Responses, ...]  # by depth; the last hold further down
    compliance: float

    @classmethod
    def of(
        cls, method: Method, dim: int, compliance: float, levels: int, lattice: int | None
    ) -> Self:
        """Examine a method's step, or raise `NoSymbolError`. A lattice has that many low waves."""
        # With rediscretised operators, the grids differ only in their unit of length.
        depths = range(levels - 1 if method.coarse_operator == "galerkin" else 1)
        steps = [_Step(method, dim, compliance, depth) for depth in depths]
        try:
            found = [step.examine() for step in steps]
        except InputError as error:
            if error.__cause__ is None:
                raise
            raise NoSymbolError(f"{error} (on the analysis's periodic grid)") from error.__cause__
        symbol = cls(tuple(found), compliance)
        if symbol.lattice is None:
            return symbol
        unit = 2 * period_of(symbol, coarsening_factor(method), levels)
        cells = unit * math.ceil(
            (coarsening_factor(method) * lattice if lattice else _LATTICE[dim]) / unit
        )
        pairs = zip(steps, found, strict=True)
        found = [
            each if each.is_local else step.on_lattice(cells, each.tile) for step, each in pairs
        ]
        return cls(tuple(found), compliance)

    def retaken(self, method: Method) -> Self:
        found = []
        for depth, old in enumerate(self.responses):
            step = _Step(method, old.dim, self.compliance, depth)
            new = step.settle(old.cells) if old.is_local else step.on_lattice(old.cells)
            if new.is_local != old.is_local:
                raise NoSymbolError("with these numbers the step's response does not die out")
            found.append(new)
        return replace(self, responses=tuple(found))

    def tile(self, depth: int) -> int:
        return self._at(depth).tile

    @property
    def lattice(self) -> int | None:
        return next((each.cells for each in self.responses if not each.is_local), None)

    def __call__(self, theta: Array, depth: int) -> Symbol:
        return self._at(depth).symbol(theta)

    def _at(self, depth: int) -> Responses:
        return self.responses[min(depth, len(self.responses) - 1)]


@dataclass(frozen=True)
class _Step:
    """A method's step at one depth of its cycle, which can be set up on grids of any size."""

    method: Method
    dim: int
    compliance: float
    depth: int

    def on(self, cells: int) -> Probe:
        return Probe(self.method, self.dim, self.compliance, self.depth, cells)

    def examine(self) -> Responses:
        """Return the step's responses. An own step is tested before, and confirmed after."""
        smallest = _GRIDS[self.dim][0]
        if isinstance(self.method.relaxation, str):
            return self.settle(smallest)
        self.on(smallest).require_linear()
        self._confirm(found := self.settle(smallest))
        return found

    def settle(self, least_cells: int) -> Responses:
        """Return the responses on the first grid that settles the step's tile and its reach."""
        *_, most = sizes = [cells for cells in _GRIDS[self.dim] if cells >= least_cells]
        for probe in map(self.on, sizes):
            if tile := probe.tile_everywhere():
                left = share_at_seam(values := probe.responses(tile, are_local=True))
                if left <= _DIED_OUT[self.dim]:
                    return Responses(values, tile, is_local=True)
                can_tell = probe.cells >= _LEAST_TO_TELL[self.dim]
                if probe.cells == most or (can_tell and not left < _FAR_REACHING):
                    return _responses(probe, tile, are_local=False)
            elif probe.cells > _GRIDS[self.dim][0] and probe.dies_out():
                return _responses(probe, probe.tile_in_the_middle(), are_local=True)
        raise probe.refusal(
            f"reaches the seam of a periodic grid of {most} cells an axis, and differs there",
            "a sweep's response must die out, so damp it more",
        )

    def on_lattice(self, cells: int, tile: int | None = None) -> Responses:
        """Return the responses of a step that is the same all over a grid of this size."""
        probe = self.on(cells)
        if not (tile := tile or probe.tile_everywhere()):
            raise probe.refusal("does not repeat", "treat all cells of a colour alike")
        return _responses(probe, tile, are_local=False)

    def _confirm(self, found: Responses) -> None:
        """Check on another grid that the tile holds further out, and that h plays no part."""
        if found.is_local:
            probe = self.on(found.cells + _MORE_CELLS[self.dim])
            probe.require_tile(found.tile, reach=found.cells // 2)
        else:
            probe = self.on(
                next(
                    n
                    for n in _OTHER_LATTICES
                    if n != found.cells and n > found.tile and n % found.tile == 0
                )
            )
        shared = 2 * np.pi / math.gcd(found.cells, probe.cells) * np.tri(self.dim)
        other = _responses(probe, found.tile, found.is_local)
        change = misfit(other.symbol(shared), found.symbol(shared))
        grids = " and ".join(map(str, sorted([found.cells, probe.cells])))
        if not change <= _NEARLY_THE_SAME:
            advice = "A has 1/h² and B has 1/h, so scale it by level.h, and treat all grids alike"
            raise probe.refusal(f"acts otherwise on grids of {grids} cells an axis", advice)
        if change > _SAME_SYMBOL:
            warn(
                f"{about(self.method.relaxation)} differs by {change:.1%} between grids of {grids} "
                f"cells an axis, and is analysed on {found.cells}"
            )


def _responses(probe: Probe, tile: int, are_local: bool) -> Responses:
    return Responses(probe.responses(tile, are_local), tile, are_local)
