"""A recipe as a script, a command or a sentence."""

from __future__ import annotations

import json
import os
import pprint
import shlex
import subprocess
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from ..core import NoiseModel, methods

if TYPE_CHECKING:
    from .model import Recipe, StrPath

_NOISE_SOURCES = {
    "poisson_gaussian": "Foi, Trimeche, Katkovnik and Egiazarian (2008), IEEE Transactions on Image Processing 17(10), "
    "1737-1754",
    "rician": "Gudbjartsson and Patz (1995), Magnetic Resonance in Medicine 34(6), 910-914",
}


def python(recipe: Recipe, path: StrPath | None, series: int) -> str:
    lines = ["import napari_nlmeans as nlm"]
    if path is not None:
        lines += ["from napari_nlmeans import io", "", f"image = io.read({os.fspath(path)!r})[{int(series)}].array"]
    else:
        lines += ["", "# `image` is the noisy array, such as viewer.layers[0].data."]
    values = pprint.pformat(recipe.to_dict(), width=100, compact=True, sort_dicts=False)
    lines += ["recipe = nlm.Recipe.from_dict(", *(f"    {line}" for line in values.splitlines()), ")"]
    arguments = ["image"]
    for used, argument, name in ((recipe.used_mask, "mask", "mask"), (recipe.used_sigma_map, "sigma", "sigma_map")):
        if used:
            lines.append(f"# The run used a {name.replace('_', ' ')}, which a recipe does not store: define `{name}`.")
            arguments.append(f"{argument}={name}")
    return "\n".join([*lines, f"denoised = recipe.apply({', '.join(arguments)})", ""])


def _argument(path: StrPath) -> str:
    name = os.fspath(path)
    return f".{os.sep}{name}" if name.startswith("-") else name  # or it would be read as an option


def command(recipe: Recipe, path: StrPath | None, output: StrPath | None) -> str:
    from .. import io

    if output is None and path is not None:
        stem, suffix = io.split_name(path)
        # These hold every type of result; PNG and MRC do not.
        lossless = suffix.lower().endswith((".tif", ".tiff", ".zarr", ".nii", ".nii.gz"))
        output = Path(path).with_name(f"{stem}_denoised{suffix if lossless else '.tif'}")
    words = ["napari-nlmeans", "denoise", _argument(path or "INPUT"), "-o", _argument(output or "OUTPUT.tif")]
    words += ["--mask", "MASK_FILE"] * recipe.used_mask + ["--sigma", "SIGMA_MAP_FILE"] * recipe.used_sigma_map
    if recipe.axes:  # or a file whose own letters are these in another order would keep its own
        words += ["--axes", recipe.axes]
    words += ["--recipe", json.dumps(recipe.to_dict(), separators=(",", ":"), allow_nan=False)]
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def _noise(model: NoiseModel) -> str:
    words = NoiseModel.from_dict({**model.to_dict(), "suggestion": None}).describe()
    return words if words.startswith(("Gaussian", "Rician")) else words[0].lower() + words[1:]


def sentence(recipe: Recipe) -> str:
    method = methods()[recipe.method]
    along = recipe.along or "YX"
    stacked = any(letter not in along + "CS" for letter in recipe.axes or "")
    where = "slice by slice" if stacked and set(along) == set("YX") else f"along {along}"
    settings = [f"{name} {value}" for name, value in recipe.parameters.items()]
    settings += [f"strength {recipe.strength:g}"] * (recipe.strength != 1)
    parts = [
        f"Images were denoised {where}{' within a mask' * recipe.used_mask} with the method '{method.title}' "
        f"({method.citation}) of {f'napari-nlmeans {recipe.version}'.strip()}"
    ]
    if settings:
        parts.append(f"set to {', '.join(settings)}")
    if any(recipe.tuned or ()):
        parts.append(f"with {'the other' if settings else 'its'} settings tuned on a sample of the data")
    if recipe.used_sigma_map:
        parts.append("assuming Gaussian noise whose level was given as a map")
    elif recipe.noise:
        many = len(recipe.noise) > 1
        models = "; ".join(_noise(model) + f" in channel {c}" * many for c, model in enumerate(recipe.noise))
        sources = "; ".join(source for kind, source in _NOISE_SOURCES.items() if kind in {m.kind for m in recipe.noise})
        parts.append(f"assuming {models}" + (f", following {sources}" if sources else ""))
    return ", ".join(parts) + "."
