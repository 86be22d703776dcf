"""The denoise command."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import click

from .. import io
from ..batch import Outcome, Summary, run_batch
from ..core import methods
from ..core.description import look_up
from ..recipe import Recipe
from . import options
from .console import print_json, progress_bar
from .controls import OPTIONS
from .hint import neighbours_hint


def _check_recipe_name(path: Path) -> None:
    if path.is_dir() or io.is_image(path):
        raise click.BadParameter("name a file that ends in .json.", param_hint="--save-recipe")
    if path.is_file() and any(path.with_suffix(suffix).exists() for suffix in io.READ_SUFFIXES):
        try:
            Recipe.load(path)
        except ValueError:
            raise click.BadParameter(f"{path} is an image's sidecar.", param_hint="--save-recipe") from None


def _save_recipes(summary: Summary, path: Path, overwrite: bool) -> None:
    """One recipe under the name given, or one per result, each with the result's name added."""
    for outcome in summary.outcomes:
        if outcome.recipe is None or outcome.output is None:
            continue
        target = path
        if len(summary.outcomes) > 1:
            root = os.path.commonpath([one.output.absolute().parent for one in summary.outcomes if one.output])
            name = "_".join(outcome.output.absolute().relative_to(root).parts)
            target = path.with_name(f"{path.stem}_{name}{path.suffix}")
        if not (target.is_file() and target.read_text("utf-8", "replace") == outcome.recipe.to_json()):
            outcome.recipe.save(target, overwrite=overwrite)


@click.command()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option(
    "-o", "--output", metavar="PATH", required=True, help="A file, whose suffix sets the format, or a folder."
)
@click.option(
    "-m", "--method", metavar="NAME", help=f"One of: {', '.join(methods())}. Default: auto; nlm is much faster."
)
@options.AXES
@click.option(
    "--along",
    metavar="LETTERS",
    help="The axes to search: YX (the default; slice by slice), ZYX, TYX or TZYX (which is ZYX for a single volume); "
    "or auto, which uses neighbouring slices or frames where they pay.",
)
@click.option("--strength", metavar="X", type=float, help="Multiplies the automatic amount of smoothing. Default: 1.")
@click.option(
    "--preserve",
    metavar="WIDTH",
    type=float,
    help="For measuring: keep the light of anything this wide or wider, in pixels at half height. Default: 0, off.",
)
@options.NOISE
@click.option(
    "--sigma", metavar="X[,X..]|FILE", help="The level of white Gaussian noise: one, one per channel, or a map."
)
@click.option("--camera-offset", metavar="X|FILE", help="A calibrated camera's mean in darkness: a number, or a map.")
@click.option("--camera-gain", metavar="X|FILE", help="Its counts per photoelectron. Give all three --camera options.")
@click.option("--camera-variance", metavar="X|FILE", help="Its variance in darkness, in squared counts.")
@click.option(
    "--keep-stripes/--no-keep-stripes",
    default=None,
    help="Leave the offsets of whole rows and columns. Default: they are removed where a camera has added them.",
)
@click.option(
    "--hot-pixels",
    type=click.Choice(["remove", "keep"]),
    help="All lone bright pixels, or none. Default: those are removed that a stack shows in every frame.",
)
@options.MASK
@click.option("--spacing", metavar="X,X[,..]", help="The pixel size along each axis. Default: the file's own.")
@click.option(
    "--dtype",
    metavar="TYPE",
    help="Such as float32. Default: the input's, or floating point where rounding would harm.",
)
@click.option("--removed", metavar="PATH", help="Also write the input minus the result: a file or a folder, like -o.")
@click.option("--report", "report_path", metavar="FILE", help="Also write an HTML page with pictures and verdicts.")
@click.option("--recipe", metavar="FILE|JSON", help="Repeat a recipe or a saved result. Other options override it.")
@click.option("--refit", is_flag=True, help="With --recipe: fit the noise and tune on each input anew.")
@click.option("--no-mask", is_flag=True, help="With --recipe: go without the mask that it was made with.")
@click.option("--save-recipe", metavar="FILE", type=Path, help="Also write the recipe as JSON; one file per result.")
@click.option(
    "--suffix",
    metavar=".EXT",
    help="The format of results in a folder, such as .nii.gz. Default: the input's; .tif for DICOM.",
)
@click.option(
    "--stack/--no-stack",
    default=None,
    help="Whether a folder of numbered slices is one image. Default: if the output is a file, or --along has Z or T.",
)
@click.option("--overwrite", is_flag=True, help="Replace existing outputs. Inputs are never replaced.")
@click.option("--threads", metavar="N", type=int, help="Default: all cores. The result does not depend on it.")
@click.option("--scheduler", metavar="ADDRESS", help="Compute on this dask.distributed cluster; or its scheduler file.")
@click.option("-q", "--quiet", is_flag=True, help="Print only failures and warnings.")
@options.JSON
@options.with_parameters
def denoise(
    *,
    inputs: tuple[str, ...],
    output: str,
    no_mask: bool,
    save_recipe: Path | None,
    quiet: bool,
    as_json: bool,
    **values: Any,
) -> None:
    """Denoise files and folders.

    The noise is found from the data, so no option but -o is needed. A file that fails does not stop the rest, and the
    same command again does only what is missing. Options that end in [methods] belong to those methods.
    """
    if no_mask and values["mask"]:
        raise click.UsageError("--mask and --no-mask contradict each other. Give only one.")
    if values["refit"] and values["recipe"] is None:
        raise click.UsageError("--refit needs --recipe. Without one, the noise is always fitted.")
    if save_recipe:
        _check_recipe_name(save_recipe)
    camera, camera_files = options.take_camera(values)
    values["recipe"] = options.recipe(values["recipe"])
    values["noise"] = camera or options.noise(values["noise"])
    values["hot_pixels"] = {"remove": True, "keep": False}.get(values["hot_pixels"])
    values["sigma"] = options.sigma(values["sigma"])
    values["spacing"] = options.spacing(values["spacing"])
    if values["method"] is None:
        name = (values["recipe"] or Recipe()).method
    else:
        name = values["method"] = values["method"].replace("-", "_")
    parameters = options.take_parameters(values, look_up(methods(), name, "method"))
    if no_mask:
        values["mask"] = False

    line_per_result = not (quiet or as_json)
    with progress_bar(quiet=quiet) as (progress, say):

        def report(outcome: Outcome) -> None:
            if outcome.status == "failed":
                say(f"Error: {outcome.describe(OPTIONS)}", True)
            elif line_per_result:
                say(outcome.describe(OPTIONS), False)

        summary = run_batch(
            inputs,
            output,
            protect=camera_files,
            progress=progress,
            report=report,
            parameters=parameters,
            controls=OPTIONS,
            **values,
        )
    if as_json:
        print_json(summary.to_dict())
    if not quiet and (hint := neighbours_hint(summary, values)):
        click.echo(hint, err=True)
    is_batch = len(summary.outcomes) + len(summary.copied) > 1
    has_unseen_warnings = bool(summary.warned) and not line_per_result
    if has_unseen_warnings or summary.passed_over or not summary.outcomes or (is_batch and not (quiet and summary.ok)):
        click.echo(summary.describe(OPTIONS), err=True)
    if save_recipe:
        _save_recipes(summary, save_recipe, values["overwrite"])
    if not summary.ok:
        raise click.exceptions.Exit(1)
