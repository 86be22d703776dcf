"""What an OME-Zarr's transformations say about each axis of its finest level."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import FileError

Json = dict[str, Any]


def placement(path: Path, multiscale: Json, ndim: int) -> tuple[list[Json], Any, Any]:
    """Each axis's description, scale and shift, in the array's order."""
    steps = list(_flat(multiscale["datasets"][0].get("coordinateTransformations") or ()))
    if "coordinateSystems" in multiscale:
        axes, further = _physical_system(multiscale, ndim)
    else:
        axes = [a if isinstance(a, dict) else {"name": a} for a in multiscale.get("axes") or "tczyx"[-ndim:]]
        further = list(_flat(multiscale.get("coordinateTransformations") or ()))
    source, scale, shift = np.arange(ndim), np.ones(ndim), np.zeros(ndim)  # for each of `axes`
    for step in (*steps, *further):
        if not _is_plain(step):
            raise FileError(f"{path}: its pixels are placed by a kind of {step['type']!r} that is not supported")
        if step["type"] == "scale":
            scale, shift = scale * step["scale"], shift * step["scale"]
        elif step["type"] == "translation":
            shift = shift + step["translation"]
        else:
            source, scale, shift = (values[step["mapAxis"]] for values in (source, scale, shift))
    back = np.argsort(source)
    return [axes[i] for i in back], scale[back], shift[back]


def _physical_system(multiscale: Json, ndim: int) -> tuple[list[Json], list[Json]]:
    """From 0.6 on, axes belong to a coordinate system. Its axes, and the steps to it from that of the levels."""
    systems = {system["name"]: system["axes"] for system in multiscale["coordinateSystems"]}
    own = _name(multiscale["datasets"][0]["coordinateTransformations"][-1].get("output")) or next(iter(systems))
    if any(axis.get("type") == "space" for axis in systems[own]):
        return systems[own], []  # further transformations lead out of the image's own space
    for onward in multiscale.get("coordinateTransformations") or ():
        axes = systems.get(_name(onward.get("output")), ())
        if _name(onward.get("input")) == own and len(axes) == ndim:
            steps = list(_flat([onward]))
            if all(map(_is_plain, steps)):
                return axes, steps
            return [{**axis, "unit": None} for axis in axes], []  # turned or warped: names, but no sizes
    return systems[own], []


def _name(system: Any) -> Any:
    return system.get("name") if isinstance(system, dict) else system


def _flat(transformations: Any) -> Iterator[Json]:
    for step in transformations:
        if step["type"] == "sequence":
            yield from _flat(step["transformations"])
        elif step["type"] != "identity":
            yield step


def _is_plain(step: Json) -> bool:
    return step["type"] in ("scale", "translation", "mapAxis") and isinstance(step.get(step["type"]), list)
