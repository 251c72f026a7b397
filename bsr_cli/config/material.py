"""Read the `material` of a problem file, which is constants or a map of phases."""

import math
import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from bsr_cli.config.crop import read_crop
from bsr_cli.config.expressions import ARRAY_FILE, images_of_map, read_array, read_entry
from bsr_cli.config.images import Scan
from bsr_cli.config.phases import PhaseMap, Phases
from bsr_cli.config.scalars import chosen, number, text
from bsr_cli.config.slices import is_image, require_slices
from bsr_cli.config.tree import Node, blame
from bsr_cli.model.grid import Grid
from bsr_cli.model.material import Material, in_cells, refuse_cells
from bsr_cli.support.arrays import Array, real_array
from bsr_cli.support.constants import AXES, Plane
from bsr_cli.support.errors import InputError, warn
from bsr_cli.support.files import Files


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
BESIDE_CONSTANTS = {"density", "plane"}
_OF_A_SOLID, _OF_A_MAP = (*CONSTANTS, "density"), ("map", "phases", "crop")


@dataclass(frozen=True)
class Filling:
    """A filling is what the section `material` puts into the cells of a grid."""

    material: Material
    density: Array | float | None  # None unless every solid has one
    phases: PhaseMap | None = None


class MaterialReader:
    """A reader opens the material's files before there is a grid, since they may set its cells."""

    def __init__(self, node: Node, files: Files) -> None:
        self._node, self._files = node, files
        self._phases: Phases | None = None
        self._materials: list[Material | str] = []  # of the phases
        self._scan: Scan | None = None
        self._arrays: dict[str, Any] = {}  # that of a map has the index of each pixel's phase
        nodes = node.mapping([*_OF_A_SOLID, *_OF_A_MAP, "plane"])
        plane = nodes["plane"].read(chosen, get_args(Plane)) if "plane" in nodes else "strain"
        self._is_plane_stress = plane == "stress"
        if nodes.keys() & {"map", "phases"}:
            self._read_map(nodes)
        else:
            self._arrays = {
                key: item.read(self._array, key)
                for key, item in nodes.items()
                if isinstance(name := item.value, str)
                and (ARRAY_FILE.fullmatch(name) or is_image(name))
            }
        if "crop" in nodes and "map" not in self._arrays:
            raise nodes["crop"].error("is for a map from images or an array file; remove it")

    @property
    def cells(self) -> tuple[int, ...] | None:
        return next((array.shape for array in self._arrays.values() if array.ndim), None)

    @property
    def size(self) -> tuple[float, ...] | None:
        """The box in which the pixels keep their proportions, and whose longest side is 1."""
        if not self.cells:
            return None
        lengths = np.multiply(self.cells, self._scan.spacing if self._scan else 1)
        return tuple((lengths / (lengths.max() or 1)).tolist())

    @property
    def images(self) -> str | None:
        return self._scan.name if self._scan else None

    @property
    def solids(self) -> list[Node]:
        """The mappings that have elastic constants."""
        return [n for n in self._phases.nodes if n.entries] if self._phases else [self._node]

    def fits(self, grid: Grid) -> bool:
        return all(self._entry(key, grid).shape in ((), grid.cells) for key in self._arrays)

    def on(self, grid: Grid) -> Filling:
        centres = np.broadcast_arrays(*grid.points(grid.dim))
        with _blame(self._node):
            if self._phases:
                given = in_cells("map", self._entry("map", grid), centres)
                index = given if self._arrays else _phase_index(given, self._phases)
                return self._of_phases(index, self._phases, grid)
            material = self._solid(self._node, lambda key: self._entry(key, grid)).on(grid)
            if "density" not in self._node.entries:
                return Filling(material, None)
            density = self._entry("density", grid)
            if not isinstance(density, float):
                density = real_array(in_cells("density", density, centres), "density")
            return Filling(material, _checked_density(density))

    def _read_map(self, nodes: dict[str, Node]) -> None:
        if "density" in nodes:
            raise nodes["density"].error("with a map, give it in each solid phase")
        self._node.mapping([*_OF_A_MAP, "plane"], ["map", "phases"])
        self._phases = phases = Phases(nodes["phases"])
        self._materials = list(map(self._phase, phases.nodes))
        written, crop = nodes["map"].read(text), nodes.get("crop")
        with blame({}, nodes["map"]):
            if ARRAY_FILE.fullmatch(written):
                labels = self._array(written, "map")
                self._arrays["map"] = _phase_index(labels[read_crop(crop, labels.shape)], phases)
            elif (names := images_of_map(written, self._files)) is not None:
                require_slices(written, names)
                self._scan = Scan(written, list(map(self._files, names)), crop)
                self._arrays["map"] = self._scan.read(phases)
            elif re.fullmatch(r"[\w./\\-]*", written):  # it may be a misspelt folder
                try:
                    read_entry(written, len(AXES), self._files, ())
                except InputError as error:
                    raise InputError(
                        f"no images are found at {written!r}, and it is no expression: {error}"
                    ) from None

    def _phase(self, node: Node) -> Material | str:
        if not isinstance(node.value, dict):
            return node.read(chosen, ["void"])
        if "plane" in node.entries:
            raise node.entries["plane"].error("is the same for all phases; give it beside the map")
        node.mapping(_OF_A_SOLID)
        return self._solid(node, lambda key: node.entries[key].read(number))

    def _solid(self, node: Node, read: Callable[[str], Any]) -> Material:
        for keys, make in PAIRS.items():
            if set(keys) == node.mapping([*_OF_A_SOLID, "plane"]).keys() - BESIDE_CONSTANTS:
                with _blame(node):
                    material = make(*map(read, keys))
                    return material.plane_stress() if self._is_plane_stress else material
        raise node.error("give young and nu, or mu and lam, or mu and nu, or epsilon and nu")

    def _of_phases(self, index: Any, phases: Phases, grid: Grid) -> Filling:
        material = Material.from_phases(index, dict(enumerate(self._materials))).on(grid)
        is_present = np.zeros(len(phases.names), bool)
        is_present[self._arrays.get("map", index)] = True
        self._warn([phases.names[i] for i in np.flatnonzero(~is_present)])
        density = _density_of_phases(phases.nodes, index)
        return Filling(material, density, PhaseMap(phases.names, index))

    def _warn(self, absent: list[str]) -> None:
        if self._scan and self._scan.is_inverted:
            warn(
                f"{self._scan.name} shows inverted, with 0 as white; its stored values name "
                "the phases, as in ImageJ, so check each phase's share"
            )
        if absent:
            which = ", ".join(absent[:10]) + f" and {len(absent) - 10} more" * (len(absent) > 10)
            warn(
                f"the {'cropped ' * ('crop' in self._node.entries)}map has no cell of the "
                f"phase{'s' * (len(absent) > 1)} {which}; check the values that name the phases"
            )

    def _entry(self, key: str, grid: Grid) -> Any:
        if key not in self._arrays:
            return self._node.entries[key].read(read_entry, grid.dim, self._files, ())
        return _in_the_box(self._arrays[key], grid) if self._scan else self._arrays[key]

    def _array(self, value: object, key: str) -> Any:
        if is_image(written := text(value)):
            raise ValueError("an image is a map of phases; give it as map, with phases")
        array = read_array(written, self._files, (key, "lam") if key == "lambda" else (key,))
        real_array(np.empty(0, array.dtype), key)  # the type alone, since doubles would be a copy
        return array


def _phase_index(labels: Any, phases: Phases) -> Any:
    index = phases.index(np.atleast_1d(labels))
    if index.max(initial=0) == phases.unknown:
        raise phases.missing(np.atleast_1d(labels))
    return index.reshape(np.shape(labels))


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


def _density_of_phases(nodes: list[Node], index: Any) -> Array | float | None:
    given = {
        i: node.entries["density"].read(lambda value: _checked_density(number(value)))
        for i, node in enumerate(nodes)
        if "density" in node.entries
    }
    if len(given) < sum(bool(node.entries) for node in nodes):
        return None
    if len(values := set(given.values())) == 1:  # voids take no force anyway
        return values.pop()
    return np.array([given.get(i, 0.0) for i in range(len(nodes))])[index]


def _checked_density(density: Any) -> Any:
    wrong = ~np.logical_and(density >= 0, density < math.inf)
    refuse_cells("density", density, wrong, False, "finite and not negative")
    return density
