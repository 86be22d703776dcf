"""Time whole blind jobs beside an earlier commit of this repository, in one run.

    python benchmarks/against.py DATA [--commit a6ef0a6] [told nlm frame learned stack movie volume first_run]

Each side runs in a process of its own, with a cache of compiled code of its own.
"""

import argparse
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
from common import T1, load, machine, table

ROOT = Path(__file__).parents[1]
TIMED = """
import sys, time, warnings, numpy as np, napari_nlmeans as nlm
warnings.simplefilter("ignore")
image, options, rounds = np.load(sys.argv[1]), eval(sys.argv[2]), int(sys.argv[3])
if options.get("method") not in nlm.methods():  # a method that is newer than this commit is timed beside its default
    options.pop("method", None)
if rounds:
    nlm.denoise(image[tuple(slice(0, n) for n in (10, 64, 64)[-image.ndim :])], **options)
seconds = []
for _ in range(rounds or 1):
    start = time.perf_counter()
    nlm.denoise(image, **options)
    seconds.append(time.perf_counter() - start)
print(min(seconds) if rounds else time.process_time())
"""


def photons(data, frames, side):
    """A real fluorescence scene with photon noise; in a long movie it flickers."""
    scene = np.tile(load(data / "fmd/Confocal_BPAE_G_gt.png"), (2, 2))[:side, :side] / 4 + 2
    flicker = 1 + 0.2 * np.sin(np.arange(frames) / 9)[:, None, None] * (frames > 100)
    return (100 + 2 * np.random.default_rng(0).poisson(scene * flicker)).astype(np.uint16)


def real_frames(data, count):
    """Of 1024x1024, each made of four exposures of one field."""
    paths = [data / "fmd/Confocal_BPAE_G_noisy.png", *sorted(data.glob("fmd/repeats/Confocal_BPAE_G_*"))]
    exposures = np.array([load(path) for path in paths])
    return np.array([np.block([[a, b], [c, d]]) for a, b, c, d in (np.roll(exposures, n, 0) for n in range(count))])


def jobs(data):
    """By name: the image, the options, and the number of rounds. None gives the CPU time with nothing compiled."""
    brain = load(data / T1)[34:162, 52:180, 62:126].T
    frame = load(data / "fmd/Confocal_BPAE_G_noisy.png")
    return {
        "told": lambda: (frame, {"method": "nlm", "sigma": 10}, 5),
        "nlm": lambda: (real_frames(data, 64), {"method": "nlm"}, 2),
        "frame": lambda: (frame, {}, 8),
        "learned": lambda: (frame, {"method": "learned"}, 5),
        "stack": lambda: (photons(data, 8, 1024), {}, 2),
        "movie": lambda: (photons(data, 300, 192), {"axes": "TYX", "along": "TYX"}, 3),
        "volume": lambda: (np.random.default_rng(0).normal(brain, 15).astype("f4"), {"axes": "ZYX", "along": "ZYX"}, 1),
        "first_run": lambda: (frame, {}, 0),
    }


def timed(source, cache, image_path, options, rounds):
    environment = {**os.environ, "PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-c", TIMED, image_path, repr(options), str(rounds)]
    return float(subprocess.check_output(command, env=environment))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--commit", default="a6ef0a6")
    options = parser.parse_args()
    known, rows = jobs(options.data), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.check_output(["git", "archive", options.commit, "src", "napari.yaml"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        for part in options.parts or known:
            image, arguments, rounds = known[part]()
            np.save(folder / "image.npy", image)
            cache = folder / ("warm" if rounds else "cold")
            then, now = (timed(root / "src", cache, folder / "image.npy", arguments, rounds) for root in (folder, ROOT))
            rows.append([part, "x".join(map(str, image.shape)), then, now, then / now])
    print(machine(), table(["Job", "Image", f"At {options.commit}, s", "Now, s", "Ratio"], rows), sep="\n")


if __name__ == "__main__":
    main()
