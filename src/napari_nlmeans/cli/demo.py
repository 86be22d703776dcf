"""The demo command."""

from __future__ import annotations

import os
import sys
from importlib.util import find_spec
from pathlib import Path

import click
import numpy as np

from .. import io
from ..core import denoise, psnr
from .console import interruptibly

PICTURE = Path("napari-nlmeans-demo.png")
_GAP, _CAPTION = 8, 36


def _has_display() -> bool:
    if os.environ.get("QT_QPA_PLATFORM") in ("offscreen", "minimal"):  # napari needs OpenGL, which these lack
        return False
    if sys.platform in ("darwin", "win32"):
        return "SSH_CONNECTION" not in os.environ
    return bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def _has_qt() -> bool:
    return any(find_spec(binding) for binding in ("PyQt6", "PySide6", "PyQt5"))


def _draw() -> tuple[io.Record, str]:
    """The sample before and after, side by side with the same contrast, and the gain in words."""
    from PIL import Image, ImageDraw, ImageFont

    from ..samples import sample

    cells = sample("cells")
    low, high = float(cells.clean.min()), float(cells.clean.max())
    images = {"Noisy": cells.noisy, "Denoised": denoise(cells.noisy, axes=cells.axes)}
    scores = [psnr(cells.clean, image, data_range=high - low, axes=cells.axes) for image in images.values()]
    height, width = cells.noisy.shape
    page = Image.new("L", (2 * width + _GAP, height + _CAPTION), 32)
    for column, ((title, image), score) in enumerate(zip(images.items(), scores, strict=True)):
        grey = np.rint(255 * np.clip((np.asarray(image, float) - low) / (high - low), 0, 1)).astype(np.uint8)
        left = column * (width + _GAP)
        page.paste(Image.fromarray(grey), (left, _CAPTION))
        ImageDraw.Draw(page).text((left + _GAP, _GAP), f"{title}: PSNR {score:.1f} dB", 255, ImageFont.load_default(18))
    return io.Record(np.asarray(page), "YX"), f"PSNR rose from {scores[0]:.1f} to {scores[1]:.1f} dB"


@click.command()
@click.option(
    "-o", "--output", metavar="FILE", type=Path, help=f"Write the picture here, and open no window. [{PICTURE}]"
)
@click.option("--overwrite", is_flag=True, help="Replace the file named by -o.")
def demo(output: Path | None, overwrite: bool) -> None:
    """Open napari on a sample, with the panel ready.

    With no display, write a before-and-after picture instead.
    """
    if output is None and _has_display():
        if _has_qt():
            from ..plugin.demo import open_demo

            open_demo()
            return
        click.echo('napari needs Qt for a window. Install it with: pip install "napari[pyqt6]"', err=True)
    if output is not None and output.exists() and not overwrite:
        raise ValueError(f"{output} exists. Choose another name, or add --overwrite.")
    click.echo("Denoising a sample. The first run also compiles the filters.", err=True)
    picture, gain = interruptibly(_draw)
    io.write(output or PICTURE, picture, overwrite=True)
    click.echo(f"Wrote {output or PICTURE}: {gain}.")
