"""Read the `crop` of a map, which is a range of pixels along each axis."""

from bsr_cli.config.scalars import whole
from bsr_cli.config.tree import Node
from bsr_cli.support.constants import AXES


def read_crop(node: Node | None, shape: tuple[int, ...]) -> tuple[slice, ...]:
    everything = [[0, count] for count in shape]
    if node is None:
        return tuple(slice(*ends) for ends in everything)
    pairs = node.items()
    if len(pairs) != len(shape) or any(len(pair.items()) != 2 for pair in pairs):
        raise node.error(f"give a start and an end for each axis; the whole map is {everything}")
    return tuple(map(_part, pairs, AXES, shape))


def _part(pair: Node, axis: str, count: int) -> slice:
    start, end = (item.read(whole) for item in pair.items())
    if not 0 <= start < end <= count:
        raise pair.error(
            f"[{start}, {end}] is no part of the map's {count} pixels along {axis}; "
            f"give a start and a larger end within [0, {count}]"
        )
    return slice(start, end)
