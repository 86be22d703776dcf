"""Peak memory and time of the command line, from zarr to OME-Zarr, at several sizes.

    python benchmarks/streaming.py [--sizes 0.4 4] [--method nlm] [--along TYX] [--folder DIR]

Memory should not grow with the size, and time should grow in proportion. The folder needs room for twice the largest
size. Runs on Linux and macOS.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SIDE = 1024
PLANE_BYTES = 2 * SIDE**2


def make_stack(path, planes, first_axis):
    """Blobs with photon noise. A few noisy planes are reused at shifts of whole periods, which is quicker to make."""
    import numpy as np
    import zarr

    y, x = np.ogrid[:SIDE, :SIDE]
    photons = 5 + 60 * (np.sin(y * np.pi / 64) * np.sin(x * np.pi / 32)) ** 4
    noisy = (100 + 2 * np.random.default_rng(0).poisson(photons, (8, SIDE, SIDE))).astype(np.uint16)
    stack = zarr.create_array(
        str(path),
        shape=(planes, SIDE, SIDE),
        dtype="uint16",
        chunks=(1, 512, 512),
        dimension_names=[first_axis, "y", "x"],
    )
    for z in range(planes):
        stack[z] = np.roll(noisy[z % len(noisy)], (64 * (z // 256), 32 * (z // len(noisy))), (0, 1))


def measure(planes, options):
    """The seconds, those of all cores together, and the peak resident bytes of one new process."""
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        source, result = Path(folder, "noisy.zarr"), Path(folder, "clean.ome.zarr")
        # In a process of its own, since a child's peak memory starts from that of its parent.
        first_axis = "t" if "T" in options.along else "z"
        maker = multiprocessing.get_context("spawn").Process(target=make_stack, args=(source, planes, first_axis))
        maker.start()
        maker.join()
        command = [sys.executable, "-m", "napari_nlmeans", "denoise", source, "-o", result, "-q", "-m", options.method]
        start = time.perf_counter()
        process = subprocess.Popen([*command, "--along", options.along])
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit("The run failed.")
    return seconds, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sizes", type=float, nargs="+", default=[0.4, 4], help="in GB of uint16")
    parser.add_argument("--method", default="nlm")
    parser.add_argument("--along", default="YX", choices=("YX", "ZYX", "TYX"))
    parser.add_argument("--folder", type=Path, help="for the stacks; by default the system's temporary one")
    options = parser.parse_args()
    measure(8, options)  # so that no measured run compiles
    print("| Stack | Size, GB | Time, s | CPU, s | Peak memory, MB |\n|---|--:|--:|--:|--:|")
    for size in options.sizes:
        planes = max(round(size * 1e9 / PLANE_BYTES), 1)
        seconds, cpu, peak = measure(planes, options)
        size = planes * PLANE_BYTES / 1e9
        row = f"| {planes} x {SIDE} x {SIDE} | {size:.2f} | {seconds:.1f} | {cpu:.1f} | {peak / 1e6:.0f} |"
        print(row, flush=True)


if __name__ == "__main__":
    main()
