"""A preview on the canvas: before and after, on the two sides of a line that can be dragged."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Vectors
from numpy.typing import NDArray

from ...core.arrays.boxes import Box
from .comparison import REMOVED, removed_look
from .results import like, overlay
from .source import Source
from .view import discard, displayed, move, show_temporary, to_index

_LOOK = ("contrast_limits", "gamma", "colormap", "interpolation2d")
_GRIP, _LINE = 10, 2  # screen pixels: how near the line a drag must start, and its width


@dataclass(frozen=True, eq=False)
class Picture:
    source: Source
    box: Box
    before: NDArray[Any]
    after: NDArray[Any] | None  # None for a channel that is only shown with the others


def _roles(pictures: tuple[Picture, ...]) -> list[tuple[Source, bool]]:
    """While these stay the same, the layers on show can be used again."""
    return [(picture.source, picture.after is None) for picture in pictures]


class SplitView:
    """It draws the same box of one or more channels. In a grid, the sources' own tiles are the "before"."""

    def __init__(self, viewer: Any, dragged: Callable[[float], object]) -> None:
        self._viewer, self._dragged = viewer, dragged
        self._share, self._removed, self.in_grid = 0.5, False, False
        self.pictures: tuple[Picture, ...] = ()
        self.layers: list[Any] = []
        self.line: Any = None
        self._imitated: list[tuple[Any, Any]] = []  # a source's layer, and its preview

    @property
    def layer(self) -> Any:
        """The lowest."""
        return self.layers[0] if self.layers else None

    @property
    def deleted(self) -> bool:
        """Whether the user took one of the preview's layers away."""
        return any(layer not in self._viewer.layers for layer in self.layers)

    def show(self, *pictures: Picture) -> None:
        if self.deleted:
            return
        if _roles(pictures) != _roles(self.pictures):
            self.clear()
        self.pictures = pictures
        denoised = [picture for picture in pictures if picture.after is not None]
        if self._removed:
            for index, picture in enumerate(denoised):
                self._draw_removed(index, picture, len(denoised))
        elif self.in_grid:
            for index, picture in enumerate(denoised):
                self._draw_sides(index, picture, cut=0)
        else:
            source, box = denoised[0].source, denoised[0].box
            across = box[displayed(self._viewer, source)[-1]]
            cut = round(self._share * (across.stop - across.start))
            for index, picture in enumerate(pictures):
                self._draw_sides(index, picture, cut)
            self._draw_divider(source, box, cut)

    def arrange(self, share: float, removed: bool, in_grid: bool) -> None:
        pictures = self.pictures
        if (removed, in_grid) != (self._removed, self.in_grid):
            self.clear()
        self._share, self._removed, self.in_grid = share, removed, in_grid
        if pictures:
            self.show(*pictures)

    def clear(self) -> None:
        for original, _ in self._imitated:
            for name in _LOOK:
                getattr(original.events, name).disconnect(self._imitate)
        if self._drag in self._viewer.mouse_drag_callbacks:
            self._viewer.mouse_drag_callbacks.remove(self._drag)
        layers = self.line, *self.layers
        self.pictures, self.layers, self.line, self._imitated = (), [], None, []
        discard(self._viewer, *layers)

    def _imitate(self, _: Any = None) -> None:
        for original, preview in self._imitated:
            for name in _LOOK:
                setattr(preview, name, getattr(original, name))

    def _name(self, word: str, source: Source) -> str:
        return word if len(self.pictures) == 1 else f"{word}: {source.name}"

    def _draw_removed(self, index: int, picture: Picture, count: int) -> None:
        source, box = picture.source, picture.box
        assert picture.after is not None
        with np.errstate(invalid="ignore"):
            difference = picture.before.astype(np.float64) - picture.after
        if source.state["rgb"]:
            difference = difference[..., :3].mean(-1)
        known = difference[np.isfinite(difference)]
        look = removed_look(source, float(known.std()) if known.size else 0.0, index, count)
        if index < len(self.layers):
            move(self.layers[index], difference, source, box)
            self.layers[index].contrast_limits = look["contrast_limits"]
        else:
            layer = overlay(source, difference, self._name(REMOVED, source), box, **look)
            self.layers.append(show_temporary(self._viewer, layer))

    def _draw_sides(self, index: int, picture: Picture, cut: int) -> None:
        source, box = picture.source, picture.box
        both = picture.before
        if picture.after is not None:
            left = (slice(None),) * displayed(self._viewer, source)[-1] + (slice(0, cut),)
            both = picture.after.copy()
            both[left] = picture.before[left]
        if index < len(self.layers):
            move(self.layers[index], both, source, box)
            return
        # The lowest covers the sources, which an additive layer would shine through. The others mix as theirs do.
        covering: dict[str, Any] = {} if index else {"blending": "translucent", "opacity": 1.0}
        layer = like(source.now(), both, self._name("Preview", source), box, **covering)
        self.layers.append(show_temporary(self._viewer, layer))
        if (original := source.layer()) is not None:
            self._imitated.append((original, layer))
            self._imitate()
            for name in _LOOK:
                getattr(original.events, name).connect(self._imitate)

    def _draw_divider(self, source: Source, box: Box, cut: int) -> None:
        """Draw the line down the box, ``cut`` pixels from its left edge."""
        down, across = displayed(self._viewer, source)
        vector = np.zeros((1, 2, source.ndim))  # one vector: its start, and its direction
        vector[0, 0] = [part.start for part in box[: source.ndim]]
        vector[0, 0, across] = np.clip(box[across].start + cut - 0.5, 0, source.shape[across] - 1)
        vector[0, 1, down] = box[down].stop - box[down].start - 1
        width = _LINE * self._screen_pixel(source)
        if self.line is None:
            style = {"edge_color": "#ffd23f", "vector_style": "line", "opacity": 1.0, "edge_width": width}
            self.line = show_temporary(self._viewer, Vectors(vector, name="Divider", **style, **source.geometry()))
            self._viewer.mouse_drag_callbacks.append(self._drag)
        elif not np.allclose(self.line.data, vector) or self.line.edge_width != width:
            self.line.data, self.line.edge_width = vector, width

    def _screen_pixel(self, source: Source) -> float:
        """How many of the image's pixels one of the screen's spans."""
        viewer = self._viewer
        here = np.array(viewer.dims.point, float)
        step = np.eye(len(here))[viewer.dims.displayed[-1]] / viewer.scene.camera.zoom
        step_in_image = to_index(viewer, source, here + step) - to_index(viewer, source, here)
        return float(np.linalg.norm(step_in_image))

    def _drag(self, viewer: Any, event: Any) -> Iterator[None]:
        picture = next((each for each in self.pictures if each.after is not None), None)
        if picture is None or self.line is None:
            return
        source, camera = picture.source, self._viewer.scene.camera
        across = displayed(self._viewer, source)[-1]
        part = picture.box[across]

        def pointer() -> float:
            return float(to_index(self._viewer, source, event.position)[across])

        if abs(pointer() - self.line.data[0, 0, across]) > _GRIP * self._screen_pixel(source):
            return
        panning, camera.mouse_pan = camera.mouse_pan, False
        try:
            yield
            while event.type == "mouse_move":
                share = (pointer() + 0.5 - part.start) / (part.stop - part.start)
                self._dragged(float(np.clip(share, 0, 1)))
                yield
        finally:
            camera.mouse_pan = panning
