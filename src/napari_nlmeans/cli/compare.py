"""The compare command."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import Any

import click
import numpy as np

from .. import io
from ..batch.aligning import aligned, read_one, relabelled
from ..core import method_noise
from ..core.arrays.reading import finite_span
from ..core.workbench import METRICS, NoiseRequest, fit_noise, resolve_range
from . import options
from .console import interruptibly, print_table
from .controls import OPTIONS
from .reporting import Result, report_each, without_alpha


def _range(reference: Any, given: float | None) -> tuple[float, str]:
    """The range for PSNR and SSIM, and where it comes from, which is always shown."""
    if given is not None or reference.dtype.itemsize == 1:
        return resolve_range(reference, given), "8 bits" if given is None else "--data-range"
    if not (span := finite_span(reference)):
        raise ValueError("The reference is constant, so it has no range of values. Give --data-range.")
    return span, "the reference's maximum minus its minimum"


def _against_reference(reference: Any, image: Any, data_range: float, **common: Any) -> Result:
    scores = {}
    for name, metric in METRICS.items():
        own = {"data_range": data_range} if metric.needs_range else {}
        scores[name] = metric.function(reference, image, **common, **own)
    return scores


def _figures(removed: Any) -> dict[str, Any]:
    return {"rms": removed.rms, "level": removed.level, "whiteness": removed.whiteness}


def _show(result: Result) -> None:
    if "verdict" in result:
        click.echo(
            f"  Removed: rms {result['rms']:.4g}, level {result['level']:.2f} of the noise's, "
            f"whiteness {result['whiteness']:.2f}. {result['verdict']}"
        )
    else:
        values = ", ".join(f"{m.title} {result[name]:.5g} {m.unit}".strip() for name, m in METRICS.items())
        click.echo(f"  {values}. Data range {result['data_range']:.6g}, from {result['data_range_from']}.")
    if slices := result.get("per_slice"):
        columns = {name: values for name, values in slices.items() if name != "axes"}
        indices = np.ndindex(next(iter(columns.values())).shape)
        rows = [[*map(str, index), *(f"{values[index]:.5g}" for values in columns.values())] for index in indices]
        print_table([[*slices["axes"], *columns], *rows])


@click.command()
@click.argument("reference", type=Path)
@click.argument("images", metavar="IMAGE...", nargs=-1, required=True, type=Path)
@click.option("--method-noise", "removed", is_flag=True, help="REFERENCE is the noisy input: judge what was removed.")
@click.option(
    "--data-range",
    metavar="X",
    type=float,
    help="For PSNR and SSIM. Default: 255 for 8 bits, or else the reference's maximum minus its minimum.",
)
@click.option("--per-slice", is_flag=True, help="Also give the values of each slice.")
@options.NOISE
@options.AXES
@options.MASK
@options.JSON
def compare(
    *,
    reference: Path,
    images: tuple[Path, ...],
    removed: bool,
    data_range: float | None,
    per_slice: bool,
    noise: str | None,
    axes: str | None,
    mask: str | None,
    as_json: bool,
) -> None:
    """Measure images against a clean reference, or without one.

    Gives MSE, PSNR and SSIM. With no clean image, pass the noisy one and --method-noise: what was removed should have
    a level a little under 1, and a whiteness near 1.
    """
    if noise is not None and not removed:
        raise click.UsageError("--noise belongs to --method-noise.")
    if data_range is not None and removed:
        raise click.UsageError("--method-noise needs no --data-range.")
    model, region = options.noise(noise), None if mask is None else read_one(mask, "mask")
    originals = interruptibly(lambda: io.read(reference))

    @cache
    def known(index: int) -> tuple[io.Record, Any]:
        """A reference, with its range or its noise."""
        first = without_alpha(relabelled(originals[index], axes))
        if not removed:
            return first, _range(first.array, data_range)
        if model is not None and not isinstance(model, str):
            return first, model
        request = NoiseRequest(model or "auto").on(first.modality)
        fits = fit_noise(first.array, request, axes=first.axes, mask=aligned(region, first))
        return first, [fit.model for fit in fits]

    def measure(record: io.Record, index: int, count: int) -> Result:
        if len(originals) not in (1, count):
            raise ValueError(f"It holds {count} image(s), but {reference} holds {len(originals)}.")
        first, about = known(index % len(originals))
        record = without_alpha(record)
        image = record.array if axes or sorted(record.axes) != sorted(first.axes) else aligned(record, first)
        common = {"axes": first.axes, "mask": aligned(region, first)}
        if removed:
            overall = method_noise(first.array, image, noise=about, **common)
            result = {**_figures(overall), "verdict": overall.describe(OPTIONS)}
        else:
            result = _against_reference(first.array, image, about[0], **common)
            result |= {"data_range": about[0], "data_range_from": about[1]}
        if per_slice:
            if removed:
                each = _figures(method_noise(first.array, image, noise=about, per_slice=True, **common))
            else:
                each = _against_reference(first.array, image, about[0], per_slice=True, **common)
            stacked = "".join(letter for letter in first.axes if letter not in "YXS")
            result["per_slice"] = {"axes": stacked, **each}
        return {"reference": str(reference), **result}

    report_each(images, measure, _show, as_json)
