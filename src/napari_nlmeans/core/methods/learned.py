"""A small network that needs no noise model."""

from __future__ import annotations

from ..description import by_name
from ..filters.tile import Filter
from . import nlm
from .method import Method
from .parts.by_network import at_strength, by_network, within_the_noise
from .parts.context import Context


def build(context: Context) -> Filter:
    if context.space < 2:  # the network knows only planes
        return nlm.METHOD.filter(context, {})
    found = by_network(context)
    return at_strength(within_the_noise(found, context) if context.stage.has_noise else found, context)


METHOD = Method(
    "learned",
    "Learned",
    "A small network tells the noise from the scene, with no noise model. It was trained on drawn scenes and simulated "
    "instruments alone, and has never seen a specimen that it could paint in.",
    "Ronneberger, Fischer and Brox (2015), MICCAI, 234-241; Achddou, Gousseau and Ladjal (2021), SSVM, 333-345",
    by_name(),
    build,
    family="learned",
    max_axes=2,
    symmetric=False,
    uses_network=True,
    needs_noise=False,
    action="cleaned by a small network that was trained on simulations",
)
