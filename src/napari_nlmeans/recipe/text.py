"""A recipe as a script or a command."""

from __future__ import annotations

import json
import os
import pprint
import shlex
import subprocess
import sys
from pathlib import Path

from .. import io
from ..io.suffixes import StrPath
from . import schema
from .contents import Contents


def python(recipe: Contents, path: StrPath | None, series: int) -> str:
    lines = ["import napari_nlmeans as nlm"]
    if path is not None:
        lines += ["from napari_nlmeans import io", "", f"image = io.read({os.fspath(path)!r})[{int(series)}].array"]
    else:
        lines += ["", "# `image` is the noisy array, such as viewer.layers[0].data."]
    values = pprint.pformat(schema.encode(recipe), width=100, compact=True, sort_dicts=False)
    lines += ["recipe = nlm.Recipe.from_dict(", *(f"    {line}" for line in values.splitlines()), ")"]
    arguments = ["image"]
    for used, argument, name in ((recipe.used_mask, "mask", "mask"), (recipe.used_sigma_map, "sigma", "sigma_map")):
        if used:
            lines.append(f"# The run used a {name.replace('_', ' ')}, which a recipe does not store: define `{name}`.")
            arguments.append(f"{argument}={name}")
    if recipe.used_camera_maps:
        lines.append("# The run used a camera's maps, which a recipe does not store: define these three.")
        lines.append("camera = nlm.NoiseModel.from_camera(offset, gain, variance)")
        arguments.append("noise=camera")
    return "\n".join([*lines, f"denoised = recipe.apply({', '.join(arguments)})", ""])


def _argument(path: StrPath) -> str:
    name = os.fspath(path)
    return f".{os.sep}{name}" if name.startswith("-") else name  # or it would be read as an option


def command(recipe: Contents, path: StrPath | None, output: StrPath | None) -> str:
    if output is None and path is not None:
        stem, suffix = io.split_name(path)
        # These hold every type of result; PNG and MRC do not.
        lossless = suffix.lower().endswith((".tif", ".tiff", ".zarr", ".nii", ".nii.gz"))
        output = Path(path).with_name(f"{stem}_denoised{suffix if lossless else '.tif'}")
    words = ["napari-nlmeans", "denoise", _argument(path or "INPUT"), "-o", _argument(output or "OUTPUT.tif")]
    if recipe.used_mask:
        words += ["--mask", "MASK_FILE"]
    if recipe.used_sigma_map:
        words += ["--sigma", "SIGMA_MAP_FILE"]
    if recipe.used_camera_maps:
        words += ["--camera-offset", "OFFSET_FILE", "--camera-gain", "GAIN_FILE", "--camera-variance", "VARIANCE_FILE"]
    if recipe.axes:  # or a file whose own letters are these in another order would keep its own
        words += ["--axes", recipe.axes]
    if recipe.spacing and recipe.spacing_unit:  # or the width would follow the file's, if a layer was scaled anew
        words += ["--spacing", ",".join(str(size).lower() for size in recipe.spacing)]
    words += ["--recipe", json.dumps(schema.encode(recipe), separators=(",", ":"), allow_nan=False)]
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
