"""All that can be done with a recipe."""

from __future__ import annotations

import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import io
from ..core.arrays.axes import own_axes
from ..core.arrays.reading import check_image
from ..core.threads.control import Control, Progress
from ..core.workbench import Plan, do_job, plan_job
from ..io.staging import staged
from ..io.suffixes import StrPath
from . import schema, text
from .adapt import Subject, adapt, unit_to_store
from .contents import Contents, fields_of, other_maker
from .methods_text import methods_text

_LARGEST_FILE = 2**26  # bytes


class Recipe(Contents):
    """Everything that was decided for one run, so that it can be repeated exactly or carried to other data.

    Get one from `load`, from `from_dict` with a result layer's ``metadata["napari_nlmeans"]``, or from `fit`.

    Parameters
    ----------
    method, axes, along, spacing, strength, dtype, preserve, keep_stripes, hot_pixels, parameters
        As for `denoise`.
    shape : tuple of int, optional
        That of the image which it was made on.
    tuned : tuple of mapping, optional
        The parameters that were chosen on the data, per channel.
    noise : ChannelNoise, optional
        One model per channel; None for settings that need none.
    alpha : bool
        Whether the last colour sample passed through.
    is_complex : bool
        Whether the real and the imaginary part were denoised together.
    used_mask, used_sigma_map : bool
        A mask or a sigma map is not stored, and must be given again to repeat the run.
    version : str
        The release that made it.
    weights : str, optional
        Names the network's weights, if the method or the noise fit used them.
    noise_request : optional
        What was asked of the noise fit, which a new fit repeats.
    modality : str, optional
        The instrument that the image's file named, as DICOM's code.
    used_camera_maps : bool
        A camera's per-pixel maps are not stored, and must be given again as ``noise`` to repeat the run.
    spacing_unit : str, optional
        The unit of the lengths in ``spacing``, which gives ``preserve`` its physical width.

    Examples
    --------
    >>> import napari_nlmeans as nlm
    >>> nlm.Recipe("nlm", strength=0.8).to_dict()["strength"]
    0.8
    """

    @classmethod
    def from_plan(cls, plan: Plan, subject: Subject | None = None) -> Recipe:
        unit = None if subject is None else unit_to_store(plan.settings, subject)
        return cls(**fields_of(plan), spacing_unit=unit)

    @classmethod
    def fit(cls, image: Any, method: str = "auto", **settings: Any) -> Recipe:
        """Fit the noise and tune, but denoise nothing yet.

        Parameters
        ----------
        image : array
        method, **settings
            Arguments of `denoise`.

        Returns
        -------
        Recipe

        Examples
        --------
        >>> import napari_nlmeans as nlm
        >>> import numpy as np
        >>> image = np.random.default_rng(0).normal(100, 10, (48, 48))
        >>> nlm.Recipe.fit(image, "nlm").noise.kind
        'gaussian'
        """
        return cls.from_plan(cls(method).plan(image, **settings))

    def to_dict(self) -> dict[str, Any]:
        """The recipe, for storing.

        Returns
        -------
        dict
            Strict JSON data. An infinite parameter is the text "inf".

        Examples
        --------
        >>> import napari_nlmeans as nlm
        >>> nlm.Recipe("nlm").to_dict()["method"]
        'nlm'
        """
        return schema.encode(self)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Recipe:
        """Read the result of `to_dict`, from this release or an earlier one.

        Parameters
        ----------
        values : mapping
            Anything wrong with it raises a ValueError that names the key.

        Returns
        -------
        Recipe

        Examples
        --------
        >>> import napari_nlmeans as nlm
        >>> nlm.Recipe.from_dict({"format": 1, "method": "nlm", "strength": 2}).strength
        2.0
        """
        return schema.decode(cls, values)

    def to_json(self) -> str:
        """The recipe as the text of a JSON file.

        Returns
        -------
        str

        Examples
        --------
        >>> import napari_nlmeans as nlm
        >>> '"method": "nlm"' in nlm.Recipe("nlm").to_json()
        True
        """
        return json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes) -> Recipe:
        """Read the result of `to_json`.

        Parameters
        ----------
        text : str or bytes
            Bytes are UTF-8 or UTF-16, with or without a byte order mark.

        Returns
        -------
        Recipe

        Examples
        --------
        >>> import napari_nlmeans as nlm
        >>> nlm.Recipe.from_json('{"format": 3, "method": "tv"}').method
        'tv'
        """
        return cls.from_dict(schema.parse(text))

    @classmethod
    def load(cls, path: StrPath) -> Recipe:
        """Read a recipe from a file.

        Parameters
        ----------
        path : str or path
            A JSON file, or a saved result.

        Returns
        -------
        Recipe

        Examples
        --------
        >>> import napari_nlmeans as nlm
        >>> nlm.Recipe("tv").save("recipe.json")
        >>> nlm.Recipe.load("recipe.json").method
        'tv'
        """
        path, values = Path(path), None
        if path.is_dir() or io.is_image(path):
            values = next((record.recipe for record in io.read(path) if record.recipe), None)
            if values is None:
                raise ValueError(f"{path}: this image carries no recipe. Choose a saved result or a JSON file.")
        elif path.stat().st_size > _LARGEST_FILE:
            raise ValueError(f"{path}: too large to be a recipe.")
        try:
            return cls.from_json(path.read_bytes()) if values is None else cls.from_dict(values)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from error

    def save(self, path: StrPath, *, overwrite: bool = True) -> None:
        """Write a JSON file, completely or not at all. An image is never replaced by it.

        Parameters
        ----------
        path : str or path
        overwrite : bool
            Replace an existing file.

        Examples
        --------
        >>> import napari_nlmeans as nlm
        >>> nlm.Recipe("tv").save("recipe.json")
        """
        if io.is_image(path):
            raise ValueError(f"{path}: this names an image. Save the recipe under a name that ends in .json.")
        with staged(Path(path).absolute(), overwrite=overwrite, folder=False) as target:
            target.write_text(self.to_json(), encoding="utf-8")

    def plan(self, image: Any, *, refit: bool = False, threads: int | None = None, **overrides: Any) -> Plan:
        axes, image = own_axes(image), check_image(image, complex_too=True)
        settings, fitted = adapt(self, Subject(tuple(image.shape), image.dtype, axes), refit=refit, **overrides)
        return plan_job(image, settings, fitted, Control(threads))[0]

    def apply(
        self,
        image: Any,
        *,
        refit: bool = False,
        mask: Any = None,
        out: Any = None,
        threads: int | None = None,
        progress: Progress | None = None,
        **overrides: Any,
    ) -> Any:
        """Denoise an image. With the image and the release that made the recipe, the pixels are the same again.

        A warning says if another release made it, or other weights of the network.

        Parameters
        ----------
        image : array
        refit : bool
            Fit the noise and tune on this image, as was asked for the first, rather than use what was found there.
        mask : array or False, optional
            As for `denoise`. A recipe that was made with a mask wants it again; False goes without.
        out, threads, progress
            As for `denoise`.
        **overrides
            Any other argument of `denoise`, in place of the stored one. ``preserve=0`` clears the stored width.

        Returns
        -------
        array
            As from `denoise`.

        Examples
        --------
        >>> import napari_nlmeans as nlm
        >>> import numpy as np
        >>> image = np.random.default_rng(0).normal(100, 10, (48, 48))
        >>> np.array_equal(nlm.Recipe.fit(image, "nlm").apply(image), nlm.denoise(image, "nlm"))
        True
        """
        axes, image, control = own_axes(image), check_image(image, complex_too=True), Control(threads, progress)
        if overrides.get("dtype") is None and isinstance(getattr(out, "dtype", None), np.dtype):
            overrides["dtype"] = out.dtype  # in place of the stored one
        subject = Subject(tuple(image.shape), image.dtype, axes)
        settings, fitted = adapt(self, subject, refit=refit, mask=mask, **overrides)
        if not refit and (remark := other_maker(self)):
            warnings.warn(remark, stacklevel=2)
        return do_job(image, settings, fitted, out=out, control=control).pixels

    def as_python(self, path: StrPath | None = None, *, series: int = 0) -> str:
        """A script that leaves the result in ``denoised``.

        Parameters
        ----------
        path : str or path, optional
            The file that it reads. Without one it needs an array ``image``.
        series : int
            Which of the file's images.

        Returns
        -------
        str

        Examples
        --------
        >>> import napari_nlmeans as nlm
        >>> nlm.Recipe("nlm").as_python("stack.tif").splitlines()[-1]
        'denoised = recipe.apply(image)'
        """
        return text.python(self, path, series)

    def as_command(self, path: StrPath | None = None, output: StrPath | None = None) -> str:
        """A command for this system's shell, with the recipe inside it.

        Parameters
        ----------
        path, output : str or path, optional
            Capitals stand for those that are left out.

        Returns
        -------
        str

        Examples
        --------
        >>> import napari_nlmeans as nlm
        >>> nlm.Recipe("nlm").as_command("a.tif", "b.tif").split()[:5]
        ['napari-nlmeans', 'denoise', 'a.tif', '-o', 'b.tif']
        """
        return text.command(self, path, output)

    def methods_sentence(self) -> str:
        """What was done to every channel, for the methods section of a paper. The references follow, one a line.

        Returns
        -------
        str

        Examples
        --------
        >>> import napari_nlmeans as nlm
        >>> "Buades" in nlm.Recipe("nlm").methods_sentence()
        True
        """
        return methods_text(self)
