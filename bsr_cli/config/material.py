"""Read the `material` of a problem file, which is constants or a map of phases."""

import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from bsr_cli.config.expressions import ARRAY_FILE, Files, read_array, read_entry
from bsr_cli.config.images import colour_label, is_image, label_name, read_image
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


PAIRS: dict[tuple[str, str], Callable[..., Material]] = {
    ("young", "nu"): Material.from_young,
    ("mu", "lambda"): Material,
    ("mu", "nu"): _from_shear,
    ("epsilon", "nu"): Material.from_paper,
}
CONSTANTS = dict.fromkeys(key for pair in PAIRS for key in pair)


class MaterialReader:
    """A reader opens the material's files before there is a grid, since they may set its cells."""

    def __init__(self, node: Node, files: Files) -> None:
        self._node, self._files = node, files
        nodes = node.mapping([*CONSTANTS, "map", "phases"])
        self._phases: dict[float, Material | str] = {}
        if nodes.keys() & {"map", "phases"}:
            self._phases = _phases(node.mapping(["map", "phases"], ["map", "phases"])["phases"])
        self._has_image = "map" in nodes and is_image(str(nodes["map"].value))
        self._arrays = {
            key: item.read(self._file, key)
            for key, item in nodes.items()
            if isinstance(name := item.value, str)
            and (ARRAY_FILE.fullmatch(name) or is_image(name))
        }

    @property
    def cells(self) -> tuple[int, ...] | None:
        return next((array.shape for array in self._arrays.values() if array.ndim), None)

    def fits(self, grid: Grid) -> bool:
        return all(self._entry(key, grid).shape in ((), grid.cells) for key in self._arrays)

    def on(self, grid: Grid) -> Material:
        with _blame(self._node):
            if not self._phases:
                return _constants(self._node, lambda key: self._entry(key, grid)).on(grid)
            centres = np.broadcast_arrays(*grid.points(grid.dim))
            labels = in_cells("map", self._entry("map", grid), centres)
            self._require_phases(labels)
            return Material.from_phases(labels, self._phases).on(grid)

    def _entry(self, key: str, grid: Grid) -> Any:
        if key not in self._arrays:
            return self._node.entries[key].read(read_entry, grid.dim, self._files, ())
        return _in_the_box(self._arrays[key], grid) if self._has_image else self._arrays[key]

    def _file(self, value: object, key: str) -> Any:
        if not is_image(written := text(value)):
            array = read_array(written, self._files, (key, "lam") if key == "lambda" else (key,))
            real_array(array, key)
            return _as_typed(array) if key == "map" else array
        if key != "map":
            raise ValueError("an image is a map of phases; give it as map, with phases")
        return _as_typed(read_image(self._files(written), self._phases))

    def _require_phases(self, labels: Any) -> None:
        if (unknown := ~np.isin(labels, list(self._phases))).any():
            values, cell = np.unique(labels[unknown]), np.argwhere(unknown)[0].tolist()
            name = label_name if self._has_image else "{:g}".format
            more = f", nor {len(values) - 1} other values" if len(values) > 1 else ""
            blurred = "; if they come from smoothed edges or JPEG, threshold the image"
            raise self._node.entries["phases"].error(
                f"phases has no entry for the map's value {name(labels[tuple(cell)])} in cell "
                f"{cell}{more}; add what is missing{blurred if self._has_image else ''}"
            )


def _as_typed(labels: Any) -> Any:
    """Return labels as they were typed, since a single's 0.1 is not the 0.1 of its phase."""
    if labels.dtype != np.float32:
        return labels
    found, index = np.unique(labels, return_inverse=True)
    return found.astype(str).astype(float)[index.reshape(labels.shape)]


def _in_the_box(image: Any, grid: Grid) -> Any:
    """Return the pixel at each cell's centre. Equal cells must divide the pixels evenly."""
    if image.ndim != grid.dim:
        return image
    for axis, (pixels, widths) in enumerate(zip(image.shape, grid.widths, strict=True)):
        if len(widths) % pixels == 0 or not np.allclose(widths, widths[0], atol=0):
            share = (grid.centres[axis] - grid.nodes[axis][0]) / grid.size[axis]
            image = image.take((share * pixels).astype(int), axis)
    return image


def _blame(node: Node) -> AbstractContextManager[None]:
    return blame(node.entries | {"lam": node.entries.get("lambda", node)}, node)


def _constants(node: Node, read: Callable[[str], Any]) -> Material:
    for keys, make in PAIRS.items():
        if set(keys) == set(node.mapping(CONSTANTS)):
            with _blame(node):
                return make(*map(read, keys))
    raise node.error("give young and nu, or mu and lam, or mu and nu, or epsilon and nu")


def _phases(node: Node) -> dict[float, Material | str]:
    if not node.entries:
        raise node.error(
            "give a line for each value of the map, such as 0: void or 255: {young: 1e6, nu: 0.3}"
        )
    phases: dict[float, Material | str] = {}
    for key, item in node.entries.items():
        if (label := _label(key, item)) in phases:
            raise item.error("an earlier phase is for the same value; keep one of them")
        phases[label] = _phase(item)
    return phases


def _phase(node: Node) -> Material | str:
    if not isinstance(node.value, dict):
        return node.read(chosen, ["void"])
    return _constants(node, lambda key: node.entries[key].read(number))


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
