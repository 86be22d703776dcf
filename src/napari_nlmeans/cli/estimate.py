"""The estimate command."""

from __future__ import annotations

import click
import numpy as np

from .. import io
from ..batch.aligning import aligned, read_one, relabelled
from ..batch.sources import gather
from ..batch.walking import Walk
from ..core import estimate_sigma
from ..core.description import look_up
from ..core.workbench import ESTIMATORS, KINDS, NoiseRequest, fit_noise
from . import options
from .reporting import Result, report_each, without_alpha


def _show(result: Result) -> None:
    click.echo(f"  {result['axes']} {' x '.join(map(str, result['shape']))}, {result['dtype']}")
    names = result["channel_names"]
    for channel, (sigma, words) in enumerate(zip(result["sigma"], result["description"], strict=True)):
        if len(result["sigma"]) == 1:
            label = ""
        elif names:
            label = f"Channel {channel} ({names[channel]}): "
        else:
            label = f"Channel {channel}: "
        click.echo(f"  {label}{words}. As white Gaussian noise: sigma {sigma:.4g} ({result['method']}).")


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option(
    "-m", "--method", metavar="NAME", default="weak_texture", help=f"The estimator of sigma: {', '.join(ESTIMATORS)}."
)
@click.option("--model", "--noise", metavar="KIND", default="auto", help=f"The kind to fit: auto, {', '.join(KINDS)}.")
@click.option("--varying", is_flag=True, help="Also map the noise level across the image.")
@options.AXES
@options.MASK
@click.option("--stack", is_flag=True, help="Take a folder of numbered slices as one image.")
@options.JSON
def estimate(
    *,
    inputs: tuple[str, ...],
    method: str,
    model: str,
    varying: bool,
    axes: str | None,
    mask: str | None,
    stack: bool,
    as_json: bool,
) -> None:
    """Find out what noise images have, and how much."""
    method = look_up(ESTIMATORS, method.replace("-", "_"), "estimator").name
    request = NoiseRequest(model.replace("-", "_"), varying)
    region = None if mask is None else read_one(mask, "mask")

    def measure(record: io.Record, *_: int) -> Result:
        record = relabelled(record, axes)
        image, inside = without_alpha(record).array, aligned(region, record)
        fits = fit_noise(image, request.on(record.modality), axes=record.axes, mask=inside)
        models = [fit.model for fit in fits]
        return {
            "axes": record.axes,
            "shape": record.shape,
            "dtype": record.dtype.name,
            "modality": record.modality,
            "channel_names": record.channel_names if len(record.channel_names) == len(models) else (),
            "method": method,
            "sigma": np.ravel(estimate_sigma(image, method, axes=record.axes, mask=inside)),
            "noise": models,
            "description": [one.describe() for one in models],
        }

    walk = Walk(stack=stack, skip=None, check=lambda: None)
    paths = [source.path for source in gather(inputs, walk)]
    report_each(paths, measure, _show, as_json, walk.asides)
