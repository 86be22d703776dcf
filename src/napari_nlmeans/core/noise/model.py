"""Noise models."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import field, replace
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BeforeValidator, InstanceOf, PlainSerializer

from ..arrays.axes import Layout
from ..arrays.boxes import Box
from ..description import figure, look_up
from ..fields import Length, Number, Size, checked, from_fields, names_of, to_fields, within
from ..messages import InputError
from .camera import Camera
from .kinds import KINDS, Kind


def _interpolated(grid: NDArray[np.float64], parts: Box, shape: Sequence[int]) -> NDArray[np.float64]:
    """Part of a plane of this shape, linearly from the values at the centres of a grid's cells."""
    for axis, (part, length) in enumerate(zip(parts, shape, strict=True)):
        cells = (np.arange(part.start, part.stop) + 0.5) * grid.shape[axis] / length - 0.5
        below = np.clip(np.floor(cells), 0, grid.shape[axis] - 1).astype(int)
        share = np.expand_dims(np.clip(cells - below, 0, 1), 1 - axis)
        grid = grid.take(below, axis) * (1 - share) + grid.take(below + 1, axis, mode="clip") * share
    return grid


@checked
class Trend:
    """How the noise level changes along one axis of a stack. It applies only to stacks with that axis and length."""

    # Counted from the end, without the C axis, so that it holds for one channel on its own as well.
    axis: Annotated[int, within(-64, -1)]
    size: Length
    positions: tuple[Size, ...]
    factors: tuple[Size, ...]

    def __post_init__(self) -> None:
        if not 0 < len(self.positions) == len(self.factors):
            raise ValueError("A trend needs one factor per position.")

    @property
    def is_over_colours(self) -> bool:
        """For the wording only: a last axis of three or four values is taken for RGB or RGBA."""
        return self.axis == -1 and self.size in (3, 4)

    def axis_in(self, layout: Layout) -> int | None:
        """The axis of an image that it applies to, if any."""
        others = [i for i, letter in enumerate(layout.axes) if letter != "C"]
        fits = -self.axis <= len(others) and layout.shape[others[self.axis]] == self.size
        return others[self.axis] if fits else None


@checked
class Defects:
    """A sensor's hot pixels. They apply only to planes of this shape."""

    shape: tuple[Length, ...]
    pixels: tuple[Annotated[int, within(0)], ...]  # counted row by row

    def __post_init__(self) -> None:
        if len(self.shape) != 2 or max(self.pixels, default=0) >= math.prod(self.shape):
            raise ValueError("Hot pixels need a plane's height and width, and must lie within it.")


def _kind(name: Any) -> str:
    return look_up(KINDS, name, "kind of noise").name


def _by_axis(correlation: Any) -> dict[str, Any]:
    if not isinstance(correlation, Mapping) or not set(correlation) <= set("TZYXQ"):
        raise ValueError("correlation must map axis letters to values by distance, such as {'X': (0.5,)}.")
    return {axis: values for axis, values in correlation.items() if len(values)}


def _camera(given: Any) -> Camera:
    return given if isinstance(given, Camera) else Camera.from_dict(given)


# Each is given as the object or in its stored form.
StoredModel = Annotated["NoiseModel", BeforeValidator(lambda given: from_fields(NoiseModel, given, "noise model"))]
_Trend = Annotated[Trend, BeforeValidator(lambda given: from_fields(Trend, given, "trend"))]
_Defects = Annotated[Defects, BeforeValidator(lambda given: from_fields(Defects, given, "list of hot pixels"))]
_Camera = Annotated[InstanceOf[Camera], BeforeValidator(_camera), PlainSerializer(Camera.to_dict)]
_Correlation = Annotated[Mapping[str, tuple[Annotated[float, within(-1, 1)], ...]], BeforeValidator(_by_axis)]


@checked
class NoiseModel:
    """The noise in one channel, in the image's own units.

    Parameters
    ----------
    kind
        "gaussian", "poisson_gaussian", "rician", "speckle", "impulse" or "curve".
    sigma
        The standard deviation of the Gaussian part: all of the noise, the read noise, the noise in each of the two
        Rician quadratures, or the noise between impulses. For speckle it is relative to the intensity.
    gain
        Poisson-Gaussian only: the variance is ``gain * (intensity - offset) + sigma**2``.
    offset
        The level that the detector records without light.
    background
        The level of the image's darkest areas, if known. Stabilising transforms go on as a straight line below it.
    impulse
        The share of pixels that are impulses.
    impulse_values
        The values that impulses take; empty if they take any. `add_noise` then uses the image's least and greatest.
    hot_pixels
        Whether all lone, very bright pixels are removed.
    correlation
        Per axis letter, the noise's correlation at distances of 1, 2, ... pixels.
    trends, level_map
        Factors on the standard deviation: along stacks of the same length, and on a coarse grid that spans Y and X.
    suggestion
        Another kind that the data looks like, which is used only when named.
    plane_shape
        The lengths of Y and X in the image that the map belongs to. If empty, the map is stretched over any image.
    curve
        For the kind "curve": pairs of an intensity and the variance there, by rising intensity.
    skew
        The noise's third moment over its standard deviation cubed, where the kind does not explain it.
    uneven
        How much the level differs from place to place, as the standard deviation of its logarithm.
        ``level_map`` says where.
    streaks
        How much the noise's direction differs from place to place. CT has about 0.15, and cameras have 0.
    row_stripes, column_stripes
        The standard deviation of offsets that whole rows, or whole columns, share.
    enlarged
        The image is filtered at every so-manieth pixel of the plane. ``correlation`` counts in those steps.
    grey
        The colour samples are copies of each other.
    colours
        One model per colour sample, where they differ. Each gives its sample's variance.
    camera
        Per-pixel maps; see `from_camera`.
    doubt
        Why the fit does not trust this model, and what to try. `denoise` warns with it.
    spectrum
        The noise's power by frequency along Y and X, from 0 to Nyquist. It can have any shape. Without it, the power
        is the product of what ``correlation`` gives for each axis.
    defects
        The places of hot pixels that a stack has shown.
    fill_values
        Values that mark gaps in the detector or the picture. Such pixels count as missing.
    saturation
        The value at which the detector clips, if areas of the image have it. They keep it.

    Examples
    --------
    >>> import napari_nlmeans as nlm
    >>> float(nlm.NoiseModel("poisson_gaussian", gain=2, offset=100, sigma=3).variance(150))
    109.0
    """

    kind: Annotated[str, BeforeValidator(_kind)] = "gaussian"
    sigma: Size = 0.0
    gain: Size = 0.0
    offset: Number = 0.0
    impulse: Annotated[float, within(0, 1)] = 0.0
    impulse_values: tuple[Number, ...] = ()
    hot_pixels: bool = False
    correlation: _Correlation = field(default_factory=dict)
    trends: tuple[_Trend, ...] = field(default=(), repr=False)
    level_map: tuple[tuple[Size, ...], ...] = field(default=(), repr=False)
    background: Number | None = None
    suggestion: str | None = None
    plane_shape: tuple[Length, ...] = field(default=(), repr=False)
    curve: tuple[tuple[Number, ...], ...] = field(default=(), repr=False)
    skew: Number = 0.0
    uneven: Size = 0.0
    row_stripes: Size = 0.0
    column_stripes: Size = 0.0
    enlarged: Annotated[int, within(1, 16)] = 1
    grey: bool = False
    colours: tuple[StoredModel, ...] = field(default=(), repr=False)
    camera: _Camera | None = field(default=None, repr=False)
    doubt: str | None = None
    spectrum: tuple[tuple[Size, ...], ...] = field(default=(), repr=False)
    defects: _Defects | None = field(default=None, repr=False)
    fill_values: tuple[Number, ...] = ()
    saturation: Number | None = None
    streaks: Size = 0.0

    def __post_init__(self) -> None:
        if self.camera is not None and not self.gain:
            raise ValueError("A camera's maps need a gain. Make the model with NoiseModel.from_camera.")
        if self.curve and not self.law.has_curve:
            raise ValueError(f"curve belongs to the kind 'curve', not to {self.kind!r}.")
        rising = all(first[:1] < second[:1] for first, second in itertools.pairwise(self.curve))
        if not rising or any(len(point) != 2 or point[1] <= 0 for point in self.curve):
            raise ValueError("curve must hold pairs of an intensity and a variance above 0, by rising intensity.")
        if self.gain and not self.law.has_gain:
            raise ValueError(f"gain belongs to 'poisson_gaussian' noise, not to {self.kind!r}.")
        if len(self.impulse_values) > 2:
            raise ValueError("impulse_values holds at most two values: pepper and salt.")
        for name in ("level_map", "spectrum"):
            if len({len(row) for row in getattr(self, name)}) > 1:
                raise ValueError(f"The rows of {name} must be equally long.")
        if self.spectrum and not (np.any(self.spectrum) and min(np.shape(self.spectrum)) > 1):
            raise ValueError("spectrum must have two rows and two columns or more, and some power.")

    @classmethod
    def from_camera(cls, offset: ArrayLike, gain: ArrayLike, variance: ArrayLike) -> NoiseModel:
        """The model of a calibrated camera. Each value is a number, or a map of Y by X with one per pixel.

        With maps, every pixel of the result has the camera's median offset and gain, so their pattern is gone.

        Parameters
        ----------
        offset : float or array
            The mean of dark frames, in counts.
        gain : float or array
            In counts per photoelectron.
        variance : float or array
            The variance of dark frames, in squared counts.

        Returns
        -------
        NoiseModel

        References
        ----------
        .. [1] Huang et al. (2013), "Video-rate nanoscopy using sCMOS camera-specific single-molecule localization
               algorithms", Nature Methods 10(7), 653-658. :DOI:`10.1038/nmeth.2488`

        Examples
        --------
        >>> import napari_nlmeans as nlm
        >>> float(nlm.NoiseModel.from_camera(offset=100, gain=2, variance=9).variance(150))
        109.0
        """
        camera = Camera.of(offset, gain, variance)
        typical = [float(np.median(np.asarray(values))) for values in (offset, gain, variance)]
        model = cls("poisson_gaussian", offset=typical[0], gain=typical[1], sigma=math.sqrt(typical[2]))
        if camera.shape == (1, 1):
            return model
        return replace(model, camera=camera, plane_shape=camera.shape)

    @property
    def law(self) -> Kind:
        """The part of the model that concerns one pixel on its own."""
        return KINDS[self.kind](**{name: getattr(self, name) for name in names_of(Kind)})

    @property
    def silent(self) -> bool:
        """Whether there is no noise, apart from impulses."""
        return self.law.silent

    def variance(self, intensity: ArrayLike) -> Any:
        """The noise's variance at a true intensity, leaving out impulses, trends and the level map.

        Parameters
        ----------
        intensity : float or array

        Returns
        -------
        float or array
            In the image's squared units.

        Examples
        --------
        >>> import napari_nlmeans as nlm
        >>> nlm.NoiseModel("speckle", 0.5).variance([10, 20]).tolist()
        [25.0, 100.0]
        """
        return self.law.variance(np.asarray(intensity, np.float64))

    def check_plane(self, layout: Layout) -> None:
        """Refuse an image that the model's maps do not belong to."""
        plane = (layout.size("Y"), layout.size("X"))
        if self.plane_shape and self.plane_shape != plane:
            own, other = (" x ".join(map(str, shape)) for shape in (self.plane_shape, plane))
            if self.camera is not None:
                raise ValueError(
                    f"The camera's maps are {own}, but this image's planes are {other}. Crop the maps to the part of "
                    "the sensor that was read out."
                )
            raise InputError(
                "The noise model holds a map for planes of {own}, but this image's are {other}. Fit the noise on "
                "this image: leave the model out or, with a recipe, fit the noise again ({controls.refit}).",
                own=own,
                other=other,
            )

    def level(self, shape: Sequence[int], axes: str | None = None) -> NDArray[np.float64]:
        """The factor that trends and the level map put on the standard deviation.

        Parameters
        ----------
        shape : sequence of int
            The image's.
        axes : str, optional
            As for `denoise`.

        Returns
        -------
        array
            It broadcasts to ``shape``.

        Examples
        --------
        >>> import napari_nlmeans as nlm
        >>> nlm.NoiseModel(sigma=5, level_map=[[1, 2]]).level((1, 4)).tolist()
        [[1.0, 1.25, 1.75, 2.0]]
        """
        layout = Layout.of(shape, axes)
        return self.level_in(layout, layout.everything)

    def level_in(self, layout: Layout, box: Box) -> NDArray[np.float64]:
        level = np.ones((1,) * len(box))
        where = np.ogrid[box]
        for trend in self.trends:
            if (axis := trend.axis_in(layout)) is not None:
                level = level * np.interp(where[axis], trend.positions, trend.factors)
        y, x = layout.find("Y"), layout.find("X")
        if self.level_map and y is not None and x is not None:
            plane = _interpolated(np.array(self.level_map), (box[y], box[x]), (layout.shape[y], layout.shape[x]))
            others = tuple(axis for axis in range(len(box)) if axis not in (y, x))
            level = level * np.expand_dims(plane if y < x else plane.T, others)
        return level

    def to_dict(self) -> dict[str, Any]:
        """The fields, for storing.

        Returns
        -------
        dict
            Of JSON-ready values.

        Examples
        --------
        >>> import napari_nlmeans as nlm
        >>> nlm.NoiseModel(sigma=5).to_dict()["sigma"]
        5.0
        """
        return to_fields(self)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> NoiseModel:
        """Read the result of `to_dict`, from this release or an earlier one.

        Parameters
        ----------
        values : mapping
            Fields that are left out have their defaults.

        Returns
        -------
        NoiseModel

        Examples
        --------
        >>> import napari_nlmeans as nlm
        >>> nlm.NoiseModel.from_dict({"kind": "rician", "sigma": 4}).kind
        'rician'
        """
        return from_fields(cls, values, "noise model")

    def describe(self) -> str:
        """The model in words.

        Returns
        -------
        str

        Examples
        --------
        >>> import napari_nlmeans as nlm
        >>> nlm.NoiseModel(sigma=5).describe()
        'Gaussian noise (sigma 5)'
        """
        law = self.law
        if law.silent and not law.has_impulses:
            return "No measurable noise"
        if self.colours:
            each = "; ".join(f"{model.law.title} ({model.law.amount()})" for model in self.colours)
            words = [f"Different noise in each colour: {each}"]
        else:
            words = [f"{law.title} ({law.amount()})"]
        words += self._further_words()
        hint = f"; it also looks like {self.suggestion!r} noise, which you can choose" if self.suggestion else ""
        return ", ".join(words) + hint

    def _further_words(self) -> Iterator[str]:
        if self.camera is not None:
            yield "with the camera's calibration of each pixel"
        if self.grey:
            yield "the same in all colours"
        if self.enlarged > 1:
            yield f"in grains of more than {self.enlarged} pixels, as in an enlarged image"
        elif self.correlation:
            pairs = ", ".join(f"{values[0]:.2f} along {axis}" for axis, values in self.correlation.items())
            yield f"correlated between neighbours ({pairs})"
        for lines, sigma in (("rows", self.row_stripes), ("columns", self.column_stripes)):
            if sigma:
                yield f"with stripes along {lines} (sigma {figure(sigma)})"
        if self.defects is not None:
            count = len(self.defects.pixels)
            yield f"with {count} hot pixel{'s' * (count > 1)}"
        if any(trend.is_over_colours for trend in self.trends):
            yield "at a different level in each colour"
        if not all(trend.is_over_colours for trend in self.trends):
            yield "changing along the stack"
        if self.level_map:
            yield "varying across the image"


class ChannelNoise(tuple[NoiseModel, ...]):
    """One `NoiseModel` per channel, as a tuple.

    Parameters
    ----------
    iterable : iterable of NoiseModel

    Examples
    --------
    >>> import napari_nlmeans as nlm
    >>> nlm.ChannelNoise([nlm.NoiseModel(sigma=2), nlm.NoiseModel(sigma=3)])[1].sigma
    3.0
    """

    __slots__ = ()

    @property
    def kind(self) -> str:
        """The commonest kind among the channels."""
        kinds = [model.kind for model in self]
        return max(kinds, key=kinds.count)

    def variance(self, intensity: ArrayLike) -> NDArray[np.float64]:
        """Each channel's variance at a true intensity.

        Parameters
        ----------
        intensity : float or array

        Returns
        -------
        array
            With the channels along a new first axis.

        Examples
        --------
        >>> import napari_nlmeans as nlm
        >>> nlm.ChannelNoise([nlm.NoiseModel(sigma=2), nlm.NoiseModel(sigma=3)]).variance(100).tolist()
        [4.0, 9.0]
        """
        return np.array([model.variance(intensity) for model in self])

    def describe(self) -> str:
        """The models in words.

        Returns
        -------
        str

        Examples
        --------
        >>> import napari_nlmeans as nlm
        >>> nlm.ChannelNoise([nlm.NoiseModel(sigma=2), nlm.NoiseModel()]).describe()
        'Channel 0: Gaussian noise (sigma 2). Channel 1: No measurable noise'
        """
        if len(self) == 1:
            return self[0].describe()
        return ". ".join(f"Channel {index}: {model.describe()}" for index, model in enumerate(self))


def as_models(noise: Any) -> ChannelNoise:
    models = [noise] if isinstance(noise, NoiseModel) else noise
    if not isinstance(models, list | tuple) or not all(isinstance(model, NoiseModel) for model in models):
        raise TypeError(
            f"noise must be a NoiseModel, one per channel, or the name of a kind, not {noise!r}. "
            "A standard deviation goes in sigma."
        )
    return ChannelNoise(models)


def per_channel(noise: Any, channels: int) -> ChannelNoise:
    """One model, or one per channel, as one per channel."""
    models = as_models(noise)
    if len(models) not in (1, channels):
        raise InputError(
            "noise holds {models} models, but the image has {channels} channel(s). Check {controls.axes}.",
            models=len(models),
            channels=channels,
        )
    return ChannelNoise(tuple(models) * (channels // len(models)))
