"""Vectors and coefficients as the kernels have them."""

from collections.abc import Sequence

from bsr_cli.kernels.strips import by_axis, zero_vector
from bsr_cli.model.body import Body
from bsr_cli.multigrid.level import VectorLayout
from bsr_cli.support.arrays import Array, Real, along


class KernelLayout(VectorLayout):
    """The vectors of a body, as `bsr_cli.kernels` describes them."""

    def __init__(self, body: Body, dtype: Real) -> None:
        self.body, self.grid, self._dtype = body, body.grid, dtype

    def zeros(self) -> Array:
        return zero_vector(self.grid.cells, self._dtype)

    def fields(self, vector: Array) -> list[Array]:
        return [self.body.unknown_part(v, k) for k, v in enumerate(self.with_walls(vector))]

    def with_walls(self, x: Array) -> list[Array]:
        blocks = enumerate(by_axis(x, self.grid.cells))
        return [_without_ghosts(block, {field}) for field, block in blocks]

    def pack(self, fields: Sequence[Array]) -> Array:
        vector = self.zeros()
        for view, values in zip(self.fields(vector), fields, strict=True):
            view[...] = values
        for field, block in enumerate(by_axis(vector, self.grid.cells)):
            signs = {"held": -1, "even": 1, "free": 1} if field < self.grid.dim else {}
            self._set_ghosts(block, field, signs)
        return vector

    def coefficients(self, arrays: Sequence[Array], real: Real, mirrored: bool = False) -> Array:
        """Lay out arrays in the cells, on faces or on edges, with their periodic images.

        The other ghosts are zero; unless array k is `mirrored` as far as D⁻¹ reflects component k.
        """
        cells = self.grid.cells
        table = zero_vector(cells, real, len(arrays))
        for k, (block, values) in enumerate(zip(by_axis(table, cells), arrays, strict=True)):
            on_faces = {axis for axis, n in enumerate(cells) if values.shape[axis] > n}
            _without_ghosts(block, on_faces)[...] = values
            field = k if mirrored and k < len(cells) else len(cells)
            self._set_ghosts(block, field, {"held": 1, "even": 1} if field < len(cells) else {})
        return table

    def _set_ghosts(self, block: Array, field: int, signs: dict[str, int]) -> None:
        for axis in range(self.grid.dim):
            for end, kind in zip((0, -1), self.body.ends(field, axis), strict=True):
                if kind == "periodic":
                    block[along(axis, end)] = block[along(axis, 1 if end else -2)]
                elif axis != field and kind in signs:
                    block[along(axis, end)] = signs[kind] * block[along(axis, -2 if end else 1)]


def _without_ghosts(block: Array, on_faces: set[int]) -> Array:
    return block[tuple(slice(int(axis not in on_faces), -1) for axis in range(block.ndim))]
