"""A channel's colour and display range, from a record to a layer and back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import io
from ...io import colours
from .axes import FILE_KEY

_NAMES = {
    "#ffffff": "gray",
    "#ff0000": "red",
    "#00ff00": "green",
    "#0000ff": "blue",
    "#00ffff": "cyan",
    "#ff00ff": "magenta",
    "#ffff00": "yellow",
}
_PER_CHANNEL = ("channel_names", "channel_colours", "display_ranges", "wavelengths")


def _colormap(colour: str, inverted: bool) -> Any:
    if colour == colours.WHITE and inverted:
        return "gray_r"
    if colour in _NAMES and not inverted:
        return _NAMES[colour]
    ends = colours.table(colour, inverted)[:, [0, -1]].T / 255
    return {"name": f"{colour} inverted" if inverted else colour, "colors": [[*end, 1.0] for end in ends]}


def of_channel(record: io.Record, channel: int, count: int) -> dict[str, Any]:
    """Layer arguments for one of `count` channels that are shown together."""
    colour = record.channel_colours[channel] if record.channel_colours else None
    fallback = colours.WHITE if record.inverted else colours.default(channel, count)
    look: dict[str, Any] = {}
    if colour or record.inverted or count > 1:
        look["colormap"] = _colormap(colour or fallback, record.inverted)
    if count > 1:
        look["blending"] = "minimum" if record.inverted else "additive"
    if record.display_ranges and record.display_ranges[channel]:
        look["contrast_limits"] = record.display_ranges[channel]
    return look


def noted(record: io.Record, channels: slice) -> dict[str, Any]:
    """What a layer of these channels remembers, since napari has no place for it."""
    return {"times": record.times, **{key: getattr(record, key)[channels] for key in _PER_CHANNEL}}


def of_layer(state: Mapping[str, Any], channel_count: int) -> dict[str, Any]:
    """A record's fields: as the layer looks now or, for channels on a slider, as their file had them."""
    found = (state.get("metadata") or {}).get(FILE_KEY, {})
    fields = {key: found.get(key, ()) for key in (*_PER_CHANNEL, "times")}
    if state.get("rgb"):
        return fields
    if state.get("colormap") is not None:
        from napari.utils.colormaps import ensure_colormap

        table = ensure_colormap(state["colormap"]).map(np.linspace(0, 1, 256))[:, :3].T * 255
        colour, fields["inverted"] = colours.of_table(table)
        is_plain_grey = colour == colours.WHITE and not fields["channel_colours"]  # napari's default says nothing
        if channel_count == 1 and not is_plain_grey:
            fields["channel_colours"] = [colour]
    if state.get("contrast_limits") is not None and (channel_count == 1 or not fields["display_ranges"]):
        fields["display_ranges"] = [state["contrast_limits"]] * channel_count
    return fields
