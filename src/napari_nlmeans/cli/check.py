"""The check command."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from ..batch.adapting import spacing_of
from ..batch.aligning import aligned, read_one, relabelled
from ..core import check_intensities
from ..core.workbench import Intensities
from ..io.tables import read_points, write_csv
from . import options
from .console import interruptibly, print_json, print_table
from .controls import OPTIONS
from .reporting import without_alpha


def _check_target(table: Path, inputs: Iterable[Path | None], overwrite: bool) -> None:
    for path in filter(None, inputs):
        is_same = table.exists() and path.exists() and table.samefile(path)
        if is_same or table.resolve().is_relative_to(path.resolve()):
            raise ValueError(f"--csv would write over or into the input {path}. Choose another name.")
    if table.exists() and not overwrite:
        raise ValueError(f"{table} exists. Choose another name, or add --overwrite.")


def _show(found: Intensities) -> None:
    click.echo(found.describe(OPTIONS))
    rows = [["channel", "objects", "brightness", "change", "error"]]
    for bias in found.bias:
        shares = [f"{bias.change:+.1%}", f"{bias.error:.1%}"]
        shares = ["-" if "nan" in share else share for share in shares]
        rows.append([str(bias.channel), str(bias.count), f"{bias.brightness:.4g}", *shares])
    if found.bias:
        print_table(rows)


def _for_json(found: Intensities) -> dict[str, Any]:
    columns = found.columns()
    objects = [{name: values[index].item() for name, values in columns.items()} for index in range(len(found.before))]
    if found.traces is not None:
        for row, before, after in zip(objects, *found.traces.tolist(), strict=True):
            row |= {"trace_before": before, "trace_after": after}
    return {"verdict": found.describe(), "bias": [asdict(bias) for bias in found.bias], "objects": objects}


@click.command()
@click.argument("source", type=Path)
@click.argument("result", type=Path)
@click.option("--points", metavar="FILE", type=Path, help="A CSV of pixel coordinates: z, y, x, or as napari saves it.")
@click.option("--labels", metavar="FILE", type=Path, help="A label image: 0, and a whole number for each object.")
@click.option("--width", metavar="PIXELS", type=float, help="Of a spot at half its height. Default: measured.")
@click.option("--spacing", metavar="SIZES", help="The pixel size per axis, such as 3,1,1. Default: the file's own.")
@click.option("--csv", "table", metavar="FILE", type=Path, help="Write each object's intensities to this file.")
@click.option("--overwrite", is_flag=True, help="Replace the CSV file if it exists.")
@options.AXES
@options.MASK
@options.JSON
def check(
    *,
    source: Path,
    result: Path,
    points: Path | None,
    labels: Path | None,
    width: float | None,
    spacing: str | None,
    table: Path | None,
    overwrite: bool,
    axes: str | None,
    mask: str | None,
    as_json: bool,
) -> None:
    """See whether objects kept their light in a result.

    Measures each object in the noisy SOURCE and in its RESULT, and gives the bias by brightness. Without --points or
    --labels it finds spots, and in a time-lapse cells too.
    """
    if points and labels:
        raise click.UsageError("Give --points or --labels, not both.")
    if labels and width is not None:
        raise click.UsageError("--labels needs no --width.")
    sizes = options.spacing(spacing)
    if table:
        _check_target(table, [source, result, points, labels, Path(mask) if mask else None], overwrite)

    def measure() -> Intensities:
        noisy = without_alpha(relabelled(read_one(source, "source"), axes))
        denoised = without_alpha(read_one(result, "result"))
        is_reordered = not axes and sorted(denoised.axes) == sorted(noisy.axes)
        objects = None
        if points:
            objects = read_points(points, noisy.axes)
        elif labels:
            objects = aligned(read_one(labels, "label image"), noisy)
        return check_intensities(
            noisy.array,
            aligned(denoised, noisy) if is_reordered else denoised.array,
            objects,
            axes=noisy.axes,
            width=width,
            spacing=sizes or spacing_of(noisy),
            mask=aligned(read_one(mask, "mask"), noisy) if mask else None,
        )

    found = interruptibly(measure)
    names = {"source": str(source), "result": str(result)}
    if table:
        write_csv(table, *found.table(**names), overwrite=overwrite)
    if as_json:
        print_json({**names, **_for_json(found)})
    else:
        _show(found)
