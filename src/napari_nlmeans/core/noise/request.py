"""What the user asked of the noise fit."""

from __future__ import annotations

from dataclasses import replace

from ..description import look_up
from ..fields import checked
from .kinds import KINDS
from .model import ChannelNoise, NoiseModel

AUTO = "auto"
# MRI, CT, PET, nuclear medicine, ultrasound, OCT, dose maps, and a scan in a format that does not say which it is.
_COMPUTED = ("MR", "CT", "PT", "NM", "US", "IVUS", "OPT", "OCT", "IVOCT", "RTDOSE", "SCAN")


@checked
class NoiseRequest:
    """A recipe stores this beside what was found, so that a new fit repeats what was asked."""

    kind: str = AUTO
    varying: bool = False  # map the level across the image
    hot_pixels: bool = True  # remove them, if the kind is one that cameras have
    stripes: bool = True  # likewise

    def __post_init__(self) -> None:
        look_up(dict.fromkeys((AUTO, *KINDS)), self.kind, "kind of noise")

    def on(self, modality: str | None) -> NoiseRequest:
        """For an instrument, by DICOM's code. Images that are computed have none of a camera's faults."""
        if modality is None or modality.upper() not in _COMPUTED:
            return self
        return replace(self, hot_pixels=False, stripes=False)

    @classmethod
    def like(cls, models: ChannelNoise) -> NoiseRequest:
        """The request that gives models like these."""
        blind = any(map(_looks_blind, models))
        named = KINDS[models.kind].of_magnitudes or not blind
        return cls(
            kind=models.kind if named else AUTO,
            varying=any(model.level_map and model.plane_shape for model in models),
            hot_pixels=blind,
            stripes=blind,
        )


def _looks_blind(model: NoiseModel) -> bool:
    """Whether it holds something that only a fit with no kind named looks for."""
    in_general_form = (
        model.curve
        or model.spectrum
        or model.defects
        or model.uneven
        or model.colours
        or model.grey
        or model.enlarged > 1
    )
    return bool(model.hot_pixels or model.law.has_impulses or in_general_form)
