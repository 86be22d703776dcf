"""What the check of a result can find, and the verdict that holds it.

To add a finding, give it a class here and yield it in `check.py`. Every front end then shows it.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

from ..description import figure
from ..messages import PYTHON, Controls


@dataclass(frozen=True)
class Finding(ABC):
    channel: int | None = field(default=None, kw_only=True)  # None in an image with one channel

    @abstractmethod
    def words(self, controls: Controls) -> str:
        """What was found and what to try, in whole sentences."""

    def describe(self, controls: Controls = PYTHON) -> str:
        words = self.words(controls)
        return words if self.channel is None else f"Channel {self.channel}: {words}"


@dataclass(frozen=True)
class DoubtfulFit(Finding):
    doubt: str  # as the noise model stores it

    def words(self, controls: Controls) -> str:
        return self.doubt


@dataclass(frozen=True)
class NoiseOverrated(Finding):
    found: float  # in flat areas, as a share of the noise that was given

    def words(self, controls: Controls) -> str:
        return (
            f"The noise that was given is too high: flat areas hold about {self.found:.0%} of it, so detail may be "
            f"lost. {controls.measure_noise}, to have the noise measured."
        )


@dataclass(frozen=True)
class NoiseUnderrated(Finding):
    def words(self, controls: Controls) -> str:
        return (
            "Much of the noise is left: the noise that was given is too low. "
            f"{controls.measure_noise}, to have the noise measured."
        )


@dataclass(frozen=True)
class StructureRemoved(Finding):
    """The fields are the possible causes, the likeliest first."""

    fixed_by: str | None = None  # the parameter that set the smoothing by hand
    by_given_noise: bool = False
    by_baseline: bool = False

    def words(self, controls: Controls) -> str:
        if self.fixed_by:
            advice = f"Lower {self.fixed_by}."
        elif self.by_given_noise:
            advice = f"The noise that was given may be too high. {controls.measure_noise}."
        elif self.by_baseline:
            advice = f"Lower {controls.strength}, or choose {controls.method:auto}."
        else:
            advice = f"Lower {controls.strength}, and look at what was removed."
        return f"Structure was removed along with the noise. {advice}"


@dataclass(frozen=True)
class GrainRemoved(Finding):
    def words(self, controls: Controls) -> str:
        return (
            "Most of this image is a coarse grain, which went as noise. One frame cannot tell that from a fine, even "
            "specimen. Look at what was removed."
        )


@dataclass(frozen=True)
class MeanMoved(Finding):
    change: float  # in the image's units

    def words(self, controls: Controls) -> str:
        return f"The mean intensity changed by {figure(self.change)}. Name the kind of noise, or choose another method."


@dataclass(frozen=True)
class MeanRounded(Finding):
    def words(self, controls: Controls) -> str:
        return "Rounding to whole numbers has moved the mean intensity. Choose a float type for the result."


@dataclass(frozen=True)
class LostLight(Finding):
    kept: float  # the share of their light that the group of spots kept which fared worst
    width: float  # to offer for `preserve`
    over_time: bool = False  # the share is of the height of their changes

    def words(self, controls: Controls) -> str:
        remedy = f"{controls.preserve:{self.width:g}}"
        if self.over_time:
            return f"Changes over time kept only {self.kept:.0%} of their height. To measure them, use {remedy}."
        share = f"only {self.kept:.0%}" if self.kept < 1 else f"{self.kept:.0%}"
        return f"Faint spots kept {share} of their light. To measure them, use {remedy}."


@dataclass(frozen=True)
class Unchecked(Finding):
    cause: str

    def words(self, controls: Controls) -> str:
        return f"The result could not be checked ({self.cause.rstrip('.')}). Look at what was removed."


@dataclass(frozen=True)
class Limit(Finding):
    """What can be measured. It is no fault, and so fails no verdict."""

    width: float  # of the spots that were tried, in pixels
    peak: float  # above their surroundings, in the image's units, from which they keep 90%; it may be 0 or infinite
    photons: float | None = None  # per pixel, if single frames hold too few

    def words(self, controls: Controls) -> str:
        spots = f"Spots {self.width:.2g} pixels wide"
        if math.isinf(self.peak):
            words = f"{spots} lose light, however bright. To measure them, use {controls.preserve:{self.width:.2g}}."
        elif self.peak:
            words = f"{spots} keep 90% of their light above {float(f'{self.peak:.2g}'):g} counts; fainter ones fade."
        else:
            words = f"{spots} keep 90% of their light, even those as faint as the noise."
        if self.photons is None:
            return words
        return (
            f"{words} A frame holds only about {self.photons:.1g} photons a pixel, too few to show fine detail: in a "
            f"time-lapse, use {controls.along:TYX}."
        )


@dataclass(frozen=True)
class Verdict:
    findings: tuple[Finding, ...] = ()
    limits: tuple[Limit, ...] = ()

    @property
    def passed(self) -> bool:
        return not self.findings

    @property
    def offered_width(self) -> float | None:
        """For `preserve`, if spots lost light."""
        return min((finding.width for finding in self.findings if isinstance(finding, LostLight)), default=None)

    def warnings(self, controls: Controls = PYTHON) -> tuple[str, ...]:
        return tuple(finding.describe(controls) for finding in self.findings)

    def describe(self, controls: Controls = PYTHON) -> str:
        found = self.warnings(controls) or ("The check of what was removed found nothing wrong.",)
        return " ".join([*found, *(limit.describe(controls) for limit in self.limits)])


class DenoisingWarning(UserWarning):
    """The result failed its own check. The message says what was found, and what to try.

    Examples
    --------
    >>> import warnings
    >>> import napari_nlmeans as nlm
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", nlm.DenoisingWarning)  # stop a script at a doubtful result
    """
