"""A recipe in words, for the methods section of a paper."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from ..core import NoiseModel, methods
from .adapt import stored_pixel_size
from .contents import Contents, predates_the_network
from .references import references_in

_NETWORK = "a small convolutional network"
_TRAINING = "trained only on simulated scenes and simulated noise, and never on these or any other real images"
_ALONG = {"T": "the frames of the series", "Z": "neighbouring slices"}
_PARTS = {  # of a blend, by the first word of their names
    "learned": "the network",
    "collaborative": "patch-based filtering",
    "half": "patch-based filtering",
    "movie": "low-rank approximation",
    "series": "low-rank approximation",
    "raw": "the unfiltered image",
}


class _Cited:
    """Collects the references, in the order in which the text names them."""

    def __init__(self) -> None:
        self.references: dict[str, str] = {}

    def __call__(self, citation: str) -> str:
        found = references_in(citation)
        self.references |= found
        return f" ({'; '.join(label.replace(' (', ', ').rstrip(')') for label in found)})" if found else ""


def _where(recipe: Contents) -> str:
    along = recipe.along or "YX"
    others = [words for letter, words in _ALONG.items() if letter in along[:-2]]
    is_stack = any(letter not in along + "CS" for letter in recipe.axes or "")
    if along == "auto":
        where = "with neighbouring slices or frames wherever that lowered the estimated error"
    elif others:
        where = f"along {along}, that is together with {' and '.join(others)},"
    else:
        where = "slice by slice" if is_stack and set(along) == set("YX") else f"along {along}"
    return f"within a mask {where}" if recipe.used_mask else where


def _shares(recipe: Contents, tuned: Mapping[str, Any]) -> dict[str, float]:
    blend, shares = {**tuned, **recipe.parameters}.get("blend") or {}, dict[str, float]()
    for part, weight in blend.items():
        words = _PARTS.get(part.partition("_")[0], part)
        shares[words] = shares.get(words, 0) + weight / sum(blend.values())
    return shares


def _how(recipe: Contents, cite: _Cited) -> Iterator[str]:
    """What the methods are that are no single paper's."""
    if predates_the_network(recipe):
        yield "It blends patch-based filters and blurs in the proportions that leave the least estimated error."
    elif recipe.method == "auto":
        parts = [f"{_NETWORK}{cite(methods()['learned'].citation)}", "collaborative filtering of similar patches"]
        if any(_PARTS["series"] in _shares(recipe, tuned) for tuned in recipe.tuned or ({},)):
            parts.append(f"a low-rank approximation of the series{cite(methods()['low_rank'].citation)}")
        weights = "as given" if "blend" in recipe.parameters else "to minimise Stein's unbiased estimate of the error"
        yield f"It takes a mean of {', '.join(parts[:-1])} and {parts[-1]}, weighted {weights}."
        yield "Where what was removed stood out from the noise, it was restored from the raw data."
        yield f"The network (weights {recipe.weights or 'of that release'}) was {_TRAINING}."
    elif methods()[recipe.method].uses_network:
        yield f"It is {_NETWORK} (weights {recipe.weights or 'of that release'}) that was {_TRAINING}."
    elif recipe.weights:
        yield f"The noise was measured with {_NETWORK} (weights {recipe.weights}) that was {_TRAINING}."
        yield "The network took no part in the filtering."


def _settings(recipe: Contents) -> Iterator[str]:
    given = [f"{name.replace('_', ' ')} {value}" for name, value in recipe.parameters.items() if name != "blend"]
    if recipe.strength != 1:
        given.append(f"strength {recipe.strength:g}")
    if given:
        yield f"It was set to {', '.join(given)}."
    if any(recipe.tuned or ()) and recipe.method != "auto":
        yield f"{'The other' if given else 'Its'} settings were tuned on a sample of the data."


def _noise(model: NoiseModel, cite: _Cited) -> str:
    words = replace(model, suggestion=None).describe()
    words = words if words.startswith(("Gaussian", "Rician")) else words[0].lower() + words[1:]
    return words + cite(model.law.citation)


def _channels(recipe: Contents, cite: _Cited) -> Iterator[str]:
    models, tuned = recipe.noise or (), recipe.tuned or ()
    count = max(len(models), len(tuned))
    if count > 1:
        yield f"The noise of each of the {count} channels was measured and filtered separately."
    for channel in range(count):
        where = f" in channel {channel}" if count > 1 else ""
        if recipe.used_sigma_map:
            yield f"The noise{where} was taken to be Gaussian, with its level given as a map."
        elif channel < len(models):
            yield f"The noise model{where} was {_noise(models[channel], cite)}."
        if channel < len(tuned) and not predates_the_network(recipe) and (shares := _shares(recipe, tuned[channel])):
            listed = (f"{shares[part]:.0%} for {part}" for part in sorted(shares, key=lambda part: -shares[part]))
            yield f"The weights{where} were {', '.join(listed)}."


def _further_steps(recipe: Contents) -> Iterator[str]:
    if recipe.is_complex:
        yield "The data were denoised as complex numbers, with the real and the imaginary part together."
    if recipe.used_camera_maps:
        yield "The camera's offset, gain and read noise were calibrated for each pixel."
    if any(model.hot_pixels or model.defects for model in recipe.noise or ()):
        yield "Hot pixels were replaced from their neighbours."
    if recipe.keep_stripes:
        yield "No row and column offsets were removed."
    if recipe.preserve:
        width, size = f"{recipe.preserve:.3g} pixels", stored_pixel_size(recipe)
        if size and size.unit:
            width += f" ({size.times(recipe.preserve)})"
        yield f"The light of objects at least {width} wide at half height was preserved."


def methods_text(recipe: Contents) -> str:
    method, cite = methods()[recipe.method], _Cited()
    program = f"napari-nlmeans {recipe.version}".strip()
    first = (
        f"Images were denoised {_where(recipe)} with the method '{method.title}'{cite(method.citation)} of {program}."
    )
    sentences = [first, *_how(recipe, cite), *_settings(recipe), *_channels(recipe, cite), *_further_steps(recipe)]
    return "\n".join([" ".join(sentences), "", *cite.references.values()])
