"""Each object's intensity before and after denoising."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays.axes import Layout
from ...arrays.reading import Companion, as_array
from ...description import check_number
from ...messages import PYTHON, Controls
from ..image_pair import ImagePair
from .bias import Bias, Judgement, bias_of, by_brightness, swing_kept
from .finding import find_objects
from .points import check_points, measure_points, places_in, width_at
from .regions import measure_regions
from .scene import Measured, Scene, known_mean, scenes
from .spots import Values, offered_width

_LEAST_WIDTH = 1.0  # pixels; a narrower aperture may hold none
_QUIET, _BESIDE = 0.25, 3  # the share of the frames that are the baseline; the frames on either side that tell them
_MOST_COLUMNS = 8  # of an array that is taken for points; labels are wider


@dataclass(frozen=True, eq=False)
class Intensities:
    """What `check_intensities` found. Its docstring describes the fields."""

    before: Values = field(repr=False)
    after: Values = field(repr=False)
    background: Values = field(repr=False)
    positions: Values = field(repr=False)
    labels: NDArray[np.int64] | None = field(repr=False)
    channel: NDArray[np.intp] = field(repr=False)
    traces: Values | None = field(repr=False)
    bias: tuple[Bias, ...]
    _judgements: dict[int, Judgement] = field(repr=False)  # per channel that has objects
    _layout: Layout = field(repr=False)

    def describe(self, controls: Controls = PYTHON) -> str:
        """A verdict: one sentence per channel."""
        if not len(self.before):
            return "No spots stand out of the noise: mark the objects with points or labels."
        if not self._judgements:
            return "No object could be measured: each has missing pixels, or lies outside the mask."
        if self._layout.size("C") == 1:
            return self._judgements[0].verdict(controls)
        return "\n".join(f"Channel {channel}: {each.verdict(controls)}" for channel, each in self._judgements.items())

    def changes(self) -> Values:
        """Per object, the share of its light above the background that it gained."""
        before, after = np.array([self.before, self.after]) - self.background
        return np.divide(after - before, before, out=np.full(len(before), np.nan), where=before != 0)

    def relative_traces(self, *, above_background: bool = True) -> Values:
        """The traces as ΔF/F. NaN for an object whose baseline is not above 0.

        The baseline is the mean of an object's quietest frames. They are the same frames before and after, and are
        told by the frames around them, so that a frame's own noise does not lower the baseline.
        """
        from scipy.ndimage import correlate1d

        if self.traces is None:
            raise ValueError("There are no traces: the image has no time axis.")
        light = self.traces - self.background[..., None] if above_background else self.traces
        is_known, beside = np.isfinite(light[0]), np.repeat([1.0, 0.0, 1.0], [_BESIDE, 1, _BESIDE])
        with np.errstate(invalid="ignore", divide="ignore"):
            sums = correlate1d(np.where(is_known, light[0], 0), beside, mode="constant")
            around = np.where(is_known, sums / correlate1d(is_known.astype(float), beside, mode="constant"), np.nan)
            quiet = np.argsort(around, kind="stable")[:, : math.ceil(_QUIET * around.shape[1])]
            baseline = known_mean(np.take_along_axis(light, quiet[None], axis=-1))[..., None]
            return np.where(baseline > 0, light / baseline - 1, np.nan)

    def columns(self) -> dict[str, NDArray[Any]]:
        """A table with a row per object."""
        layout = self._layout
        columns: dict[str, NDArray[Any]] = {"object": np.arange(len(self.before)), "channel": self.channel}
        if self.labels is not None:
            columns["label"] = self.labels
        for axis, values in zip(layout.positions_without("TCS"), self.positions.T, strict=True):
            columns[f"axis-{axis}" if layout.axes[axis] == "Q" else layout.axes[axis].lower()] = values
        columns |= {"before": self.before, "after": self.after}
        if self.labels is not None:
            columns |= {"background_before": self.background[0], "background_after": self.background[1]}
        return {**columns, "change": self.changes()}

    def table(self, **context: str) -> tuple[list[str], Iterator[dict[str, Any]]]:
        """Column names, and a row per object (and frame, in a time-lapse). Each row ends with the context."""
        columns = self.columns()
        in_frames = [] if self.traces is None else ["frame", "frame_before", "frame_after"]

        def rows() -> Iterator[dict[str, Any]]:
            for index in range(len(self.before)):
                row = {name: values[index].item() for name, values in columns.items()} | context
                if self.traces is None:
                    yield row
                    continue
                for frame, (before, after) in enumerate(self.traces[:, index].T.tolist()):
                    yield row | {"frame": frame, "frame_before": before, "frame_after": after}

        return [*columns, *in_frames, *context], rows()


def _is_points(objects: Any, layout: Layout) -> bool:
    plane = tuple(length for letter, length in layout.label(layout.shape) if letter in "YX")
    return len(objects.shape) == 2 and objects.shape[1] <= _MOST_COLUMNS and tuple(objects.shape) != plane


def _measure(parts: list[Scene], objects: Any, width: float | None) -> Iterator[Measured]:
    layout = parts[0].pair.layout
    if objects is None:
        for scene in parts:
            spots = find_objects(scene)
            widths = spots.widths if width is None else np.full(len(spots.widths), width)
            yield measure_points(scene, spots.places.astype(float), widths)
        return

    if isinstance(objects, str | os.PathLike):
        raise TypeError("objects must be an array of points or labels, not a file's name. Read the file first.")
    objects = as_array(objects)
    if 0 in objects.shape:
        raise ValueError("There are no points. Mark some, or leave them out to have spots found.")
    if len(objects.shape) < 2:
        raise ValueError("objects must be a label image, or points with one row each, such as [[y, x]].")
    if _is_points(objects, layout):
        points = check_points(objects, layout)
        for scene in parts:
            places = places_in(scene, points)
            yield measure_points(scene, places, np.full(len(places), width or width_at(scene, places)))
        return

    if width is not None:
        raise ValueError("A width is for points and spots. Labels bring their own outlines, so leave it out.")
    labels = Companion.of(objects, layout, "The label image")
    for scene in parts:
        yield measure_regions(scene, labels)


def _positions(scene: Scene, places: Values) -> Values:
    layout = scene.pair.layout
    full = np.zeros((len(places), len(layout.axes)))
    full[:, list(scene.space)] = places
    for axis, index in scene.fixed.items():
        full[:, axis] = index
    return full[:, layout.positions_without("TCS")]


def check_intensities(
    source: Any,
    result: Any,
    objects: Any = None,
    *,
    axes: str | None = None,
    width: float | None = None,
    spacing: Sequence[float | None] | None = None,
    mask: Any = None,
) -> Intensities:
    """Measure objects in a noisy image and in its denoised result, to see whether they kept their light.

    Parameters
    ----------
    source, result : array_like
        The image before and after denoising, of one shape. Lazy arrays are read in pieces.
    objects : array_like, optional
        Points, one row of pixel coordinates each, or a label image that broadcasts to the source. Points follow the
        order of the axes, and may leave out C, then T, then Q; they are measured in every frame. By default spots are
        found in each channel of the source. In a time-lapse they are found in its mean, and so are cells up to about
        30 pixels wide.
    axes : str, optional
        One letter per axis, as for `denoise`. Z makes objects 3-D, and T gives traces. Each index of C and Q is
        measured by itself, and colours (S) are averaged.
    width : float, optional
        Of a spot at half its height, in the finest pixels. It is measured by default. Not for labels.
    spacing : sequence of float, optional
        The pixel size along each axis.
    mask : array_like, optional
        Pixels where it is 0 count as missing.

    Returns
    -------
    Intensities
        With ``describe()``, a verdict in words, and these fields. Objects run along n.

        ``before``, ``after`` : (n,)
            For a point, the sum within 1.27 widths less the background in a ring 0.5 to 3 pixels beyond, or NaN if a
            pixel is missing there. Cells that were found get a tighter aperture. For a label, the mean of its known
            pixels. Both are averaged over time.
        ``background`` : (2, n)
            Before and after, the mean of unlabelled pixels 2 to 6 pixels from a label. The bias is taken against it, so
            a camera's offset hides nothing. An enclosed label takes the others' median or, if none has any, the darkest
            label's mean. 0 for points.
        ``positions`` : (n, k)
            Pixel coordinates along the axes other than T, C and S; a label's centroid.
        ``labels`` : (n,) or None
            The ids in the label image.
        ``channel`` : (n,)
            The index along C, or 0.
        ``traces`` : (2, n, frames) or None
            Before and after, in each frame of a time-lapse. ``relative_traces()`` gives them as ΔF/F.
        ``bias`` : tuple
            Up to four groups per channel, from faint to bright. Each has ``channel``, ``count``, ``brightness``,
            ``change`` (-0.25 if a quarter of the light was lost) and its standard ``error``.

    Notes
    -----
    Groups are ranked by the result, because ranking by the noisy source makes faint objects seem to gain light and
    bright ones to lose it. Where light is lost, the faintest group then holds the objects that lost most.

    Spots that are found in the source include those that noise has brightened, so the faintest seem to lose about a
    tenth even to a perfect denoiser. The verdict allows for that. Points from another source have no such bias.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_nlmeans as nlm
    >>> y, x = np.indices((96, 96))
    >>> spots = 200 * np.exp(-((y % 24 - 12) ** 2 + (x % 24 - 12) ** 2) / 4)
    >>> source = 100 + spots + np.random.default_rng(0).normal(0, 1, spots.shape)
    >>> found = nlm.check_intensities(source, 100 + spots / 2, width=3.3)
    >>> found.describe()
    'The 16 objects lost 50% of their light: to measure them, denoise with preserve=3.3.'
    >>> found.positions[0].tolist()
    [12.0, 12.0]
    """
    pair = ImagePair.of(source, result, axes, mask, "source")
    if width is not None:
        width = check_number("width", width, least=_LEAST_WIDTH, most=max(pair.layout.shape))
    parts = scenes(pair, spacing)
    measured = list(_measure(parts, objects, width))

    traces = np.concatenate([each.traces for each in measured], axis=1)
    background = np.concatenate([each.background for each in measured], axis=1)
    widths = np.concatenate([each.widths for each in measured])
    channels = np.repeat([scene.channel for scene in parts], [len(each.places) for each in measured])
    labels = [each.labels for each in measured if each.labels is not None]
    if labels and not len(channels):
        raise ValueError("The label image is empty: all of it is 0.")
    means = known_mean(traces)
    lights = means - background

    judgements = {}
    is_known = np.isfinite(lights).all(axis=0)
    for channel in np.unique(channels[is_known]).tolist():
        own = is_known & (channels == channel)
        before, after = lights[:, own]
        groups = by_brightness(before, after, channel)
        overall, swing = bias_of(before, after, channel), swing_kept(traces[:, own])
        judgements[channel] = Judgement(overall, groups, swing, offered_width(widths[own]), picked=objects is None)
    return Intensities(
        before=means[0],
        after=means[1],
        background=background,
        positions=np.concatenate([_positions(scene, each.places) for scene, each in zip(parts, measured, strict=True)]),
        labels=np.concatenate(labels) if labels else None,
        channel=channels,
        traces=traces if pair.layout.size("T") > 1 else None,
        bias=tuple(group for each in judgements.values() for group in each.groups),
        _judgements=judgements,
        _layout=pair.layout,
    )
