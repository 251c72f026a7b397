"""The `material` of a problem file: constants, or a map of phases."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bsr_cli.config.expressions import ARRAY_FILE, Files, read_array, read_entry
from bsr_cli.config.images import ENDINGS, colour_label, label_name, read_image
from bsr_cli.config.scalars import chosen, number, text
from bsr_cli.config.tree import Node, blame
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material, in_cells
from bsr_cli.support.arrays import real_array


def _from_shear(mu: Any, nu: Any) -> Material:
    if not any(map(callable, (mu, nu))):
        ratio = Material.from_young(2 * (1 + np.clip(nu, -0.99999999, 1)), nu)
        return Material(mu, np.multiply(mu, ratio.lam / ratio.mu))
    return Material(mu, lambda *x: _from_shear(in_cells("mu", mu, x), in_cells("nu", nu, x)).lam)


_CONSTANTS: dict[tuple[str, str], Callable[..., Material]] = {
    ("young", "nu"): Material.from_young,
    ("mu", "lambda"): Material,
    ("mu", "nu"): _from_shear,
    ("epsilon", "nu"): Material.from_paper,
}
_KEYS = dict.fromkeys(key for pair in _CONSTANTS for key in pair)


class MaterialReader:
    """Its files are read first, since they may set the grid's cells."""

    def __init__(self, node: Node, files: Files) -> None:
        self._node, self._files = node, files
        self._nodes = nodes = node.mapping([*_KEYS, "map", "phases"])
        self._phases: dict[float, Material | str] = {}
        if nodes.keys() & {"map", "phases"}:
            node.mapping(["map", "phases"], ["map", "phases"])
            self._phases = _phases(nodes["phases"])
        self._arrays = {
            key: item.read(partial(self._file, key))
            for key, item in nodes.items()
            if isinstance(item.value, str)
            and (ARRAY_FILE.fullmatch(item.value) or _is_image(item.value))
        }

    @property
    def cells(self) -> tuple[int, ...] | None:
        return next((array.shape for array in self._arrays.values() if array.ndim), None)

    def fits(self, grid: Grid) -> bool:
        return all(self._array(key, grid).shape in ((), grid.cells) for key in self._arrays)

    def _array(self, key: str, grid: Grid) -> Any:
        array, is_image = self._arrays[key], _is_image(text(self._nodes[key].value))
        return _in_the_box(array, grid) if is_image else array

    def on(self, grid: Grid) -> Material:
        def read(key: str) -> Any:
            if key in self._arrays:
                return self._array(key, grid)
            return self._nodes[key].read(lambda value: read_entry(value, grid.dim, self._files, ()))

        with blame(self._nodes | {"lam": self._nodes.get("lambda", self._node)}, self._node):
            if not self._phases:
                return _constants(self._node, read).on(grid)
            labels = in_cells("map", read("map"), np.broadcast_arrays(*grid.points(grid.dim)))
            self._require_phases(labels)
            return Material.from_phases(labels, self._phases).on(grid)

    def _file(self, key: str, value: object) -> Any:
        if not _is_image(written := text(value)):
            array = read_array(written, self._files, (key, "lam") if key == "lambda" else (key,))
            real_array(array, key)
            return _as_typed(array) if key == "map" else array
        if key != "map":
            raise ValueError("an image is a map of phases; give it as map, with phases")
        return _as_typed(read_image(self._files(written), self._phases))

    def _require_phases(self, labels: Any) -> None:
        if (unknown := ~np.isin(labels, list(self._phases))).any():
            values, cell = np.unique(labels[unknown]), np.argwhere(unknown)[0].tolist()
            is_image = _is_image(text(self._nodes["map"].value))
            name = label_name if is_image else "{:g}".format
            more = f", nor {len(values) - 1} other values" * (len(values) > 1)
            blurred = "; if they come from smoothed edges or JPEG, threshold the image" * is_image
            raise self._nodes["phases"].error(
                f"phases has no entry for the map's value {name(labels[tuple(cell)])} in cell "
                f"{cell}{more}; add what is missing{blurred}"
            )


def _as_typed(labels: Any) -> Any:
    """In single precision, 0.1 is not the 0.1 that names its phase."""
    if labels.dtype != np.float32:
        return labels
    found, index = np.unique(labels, return_inverse=True)
    return found.astype(str).astype(float)[index.reshape(labels.shape)]


def _is_image(written: str) -> bool:
    return written.lower().endswith(ENDINGS)


def _in_the_box(image: Any, grid: Grid) -> Any:
    """The pixel at each cell's centre. Equal cells must divide the pixels evenly."""
    if image.ndim != grid.dim:
        return image
    for axis, (pixels, widths) in enumerate(zip(image.shape, grid.widths, strict=True)):
        if len(widths) % pixels == 0 or not np.allclose(widths, widths[0], atol=0):
            share = (grid.centres[axis] - grid.nodes[axis][0]) / grid.size[axis]
            image = image.take((share * pixels).astype(int), axis)
    return image


def _constants(node: Node, read: Callable[[str], Any]) -> Material:
    nodes = node.mapping(_KEYS)
    for keys, make in _CONSTANTS.items():
        if set(keys) == set(nodes):
            with blame(nodes | {"lam": nodes.get("lambda", node)}, node):
                return make(*map(read, keys))
    raise node.error("give young and nu, or mu and lam, or mu and nu, or epsilon and nu")


def _phases(node: Node) -> dict[float, Material | str]:
    if not isinstance(node.value, dict) or not node.value:
        raise node.error(
            "give a line for each value of the map, such as 0: void or 255: {young: 1e6, nu: 0.3}"
        )
    phases: dict[float, Material | str] = {}
    for key, item in node.value.items():
        if (label := _label(key, item)) in phases:
            raise item.error("an earlier phase is for the same value; keep one of them")
        phases[label] = _phase(item)
    return phases


def _phase(node: Node) -> Material | str:
    if not isinstance(node.value, dict):
        return node.read(lambda word: chosen(word, ["void"]))
    nodes = node.value
    return _constants(node, lambda key: nodes[key].read(number))


def _label(key: str, node: Node) -> float:
    if key == "transparent":
        return float(colour_label(0, 0, 0, 0))
    if re.fullmatch(r"#([0-9a-f]{6}|[0-9a-f]{8})", key):
        return float(colour_label(*bytes.fromhex(key[1:])))
    try:
        return number(key.replace("_", "-"))  # as keys are read, a minus becomes _
    except ValueError:
        raise node.error(
            f"{key} is no phase's name; use a number, a colour such as '#ff0000', or transparent"
        ) from None
