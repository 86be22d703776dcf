"""How well jobs divide among many cores: counts of pieces, and the share that stays serial.

    python benchmarks/cores.py [pieces] [serial] [--frames 100] [--folder DIR]

It needs no data and only one core.
"""

import argparse
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from common import run_parts, table
from scipy.ndimage import gaussian_filter

from napari_nlmeans import io
from napari_nlmeans.batch import cluster, run_batch, running
from napari_nlmeans.core.arrays.boxes import extent, split, volume
from napari_nlmeans.core.engine import running as engine
from napari_nlmeans.core.engine.pixels import tile_result
from napari_nlmeans.core.threads.cancel import Cancel
from napari_nlmeans.core.workbench import Fitted, Settings, make_plan
from napari_nlmeans.io.formats import zarr_writer

JOBS = {
    "512x512": ((512, 512), "YX", "YX"),
    "2048x2048": ((2048, 2048), "YX", "YX"),
    "4x512x512": ((4, 512, 512), "TYX", "YX"),
    "100x1024x1024": ((100, 1024, 1024), "TYX", "YX"),
    "189x233x197 along ZYX": ((189, 233, 197), "ZYX", "ZYX"),
}
METHODS = ("auto", "collaborative", "nlm", "nlm_direct", "two_stage", "tv")
USUAL_AUTO = {"effort": "lean", "blend": {"collaborative": 0.5, "half_scale": 0.3, "quarter_scale": 0.2}}
THREADS = 64
SIDE = 1024
TIMED_TILES = 3


def bands_of(plan, image, tile):
    """The most pieces that one pass over a tile offers to idle threads."""
    counts = [1]

    def share(function, items):
        items = list(items)
        counts.append(len(items))
        return map(function, items)

    stopped = Cancel()
    stopped.set()  # the kernels then return at once
    if plan.shares_work:
        tile_result(plan, image, tile, stopped, share)
    return max(counts)


def pieces(_):
    rows = []
    for name, (shape, axes, along) in JOBS.items():
        image = np.broadcast_to(np.float32(0), shape)
        for method in METHODS:
            tuned = Fitted(tuned=(USUAL_AUTO if method == "auto" else {},))
            try:
                plan = make_plan(image, Settings(method=method, axes=axes, along=along, sigma=1.0), tuned)
            except ValueError:  # the method is 2-D only
                continue
            tiles = list(split(plan.layout.everything, plan.tile_shape, even=True))
            bands = bands_of(plan, image, tiles[0])
            tasks = cluster.parts_of(plan, engine.independent_blocks(plan, image, None), THREADS)
            rows.append([name, method, len(tiles), bands, len(tiles) * bands, sum(map(len, tasks))])
    print(table(["Image", "Method", "Tiles", "Bands per tile", "Pieces", f"Tasks on {THREADS} cluster threads"], rows))


def fluorescence(frames):
    """One scene, with fresh shot and read noise in each frame."""
    rng = np.random.default_rng(0)
    field = gaussian_filter(rng.standard_normal((SIDE, SIDE)), 4)
    photons = 5 + 40 * np.maximum(field / field.std(), 0)
    noisy = (100 + 2 * rng.poisson(photons) + rng.normal(0, 3, photons.shape) for _ in range(frames))
    return np.stack([frame.round().astype(np.uint16) for frame in noisy])


def cpu_seconds(source, output):
    """Of a whole job on one thread: what is serial, and what threads share, with the tiles scaled up."""
    timed, results, inside, pixels = [], {}, [], []

    def some_tiles(plan, image, box, *rest):
        pixels.append(volume(box))
        if len(timed) < TIMED_TILES or extent(box) not in results:
            started = time.process_time()
            results[extent(box)] = tile_result(plan, image, box, *rest)
            timed.append((time.process_time() - started, volume(box)))
        return results[extent(box)]

    def on_threads(function):
        def timed_function(*arguments):
            started = time.process_time()
            function(*arguments)
            inside.append(time.process_time() - started)

        return timed_function

    started = time.process_time()
    with (
        mock.patch.object(engine, "tile_result", some_tiles),
        mock.patch.object(running, "run", on_threads(running.run)),
        mock.patch.object(zarr_writer, "_fill_level", on_threads(zarr_writer._fill_level)),
    ):
        summary = run_batch(source, output, axes="TYX", threads=1)
    whole = time.process_time() - started
    if not summary.ok:
        raise SystemExit(summary.describe())
    seconds, timed_pixels = np.sum(timed, axis=0)
    return whole - sum(inside), sum(inside) - seconds + seconds * sum(pixels) / timed_pixels


def serial(options):
    print(
        f"auto on {options.frames}x{SIDE}x{SIDE}, in CPU seconds. All but the tiles and the pyramid"
        f" is timed in full and counted as serial, tuning too. Only {TIMED_TILES} tiles are filtered; their time is"
        " scaled up, and their pixels stand in for the rest.\n"
    )
    stack, rows = fluorescence(options.frames), []
    with tempfile.TemporaryDirectory(dir=options.folder) as name:
        folder = Path(name)
        io.write(folder / "warm.tif", io.Record(stack[0, :256, :256]))
        run_batch(folder / "warm.tif", folder / "warm.ome.zarr")  # so that compiling is not timed
        for suffix in (".tif", ".ome.zarr"):
            io.write(folder / f"in{suffix}", io.Record(stack, "TYX"))
            alone, shared = cpu_seconds(folder / f"in{suffix}", folder / f"out{suffix}")
            gain = (alone + shared) / (alone + shared / THREADS)
            rows.append([suffix, alone, shared, f"{alone / (alone + shared):.1%}", f"{gain:.0f}x"])
    print(table(["Format", "Serial", "On threads", "Serial share", f"Amdahl's bound on {THREADS} threads"], rows))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=100)
    parser.add_argument("--folder", type=Path, help="for the temporary files")
    run_parts(parser, [pieces, serial], lambda options: options)
