"""What the benchmarks share: the data folder, scoring, timing and tables."""

import argparse
import os
import platform
import time
from pathlib import Path

import numpy as np

import napari_nlmeans as nlm
from napari_nlmeans import io
from napari_nlmeans.core.threads.control import thread_count

T1 = "medical/mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"


def main(description, parts):
    """Run the named parts, or all; each takes the data folder."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder with set12/, classic/, fmd/, w2s/ and medical/")
    run_parts(parser, parts, lambda options: options.data)


def run_parts(parser, parts, argument):
    """Run the parts that the command line names, or all. ``argument`` turns its options into what each part takes."""
    names = {part.__name__: part for part in parts}
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(names)}")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(names):
        parser.error(f"no such part: {', '.join(unknown)}")
    print(machine())
    for name in options.parts or names:
        print(f"\n## {name}\n", flush=True)
        names[name](argument(options))


def machine():
    from napari_nlmeans.core.kernels.simd import LANES

    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(": ")[1] for line in lines if line.startswith("model name")), platform.processor())
    return f"{name}, {thread_count(None)} of {os.cpu_count()} cores, vectors of {LANES} floats"


def load(path):
    return np.asarray(io.read(path)[0].array)


def standard(data, name):
    return load(next(path for folder in ("set12", "classic") if (path := data / folder / f"{name}.png").exists()))


def set12(data, sigma=25):
    """Pairs of clean and noisy."""
    images = [load(path) for path in sorted((data / "set12").glob("*.png"))]
    return [(clean, nlm.add_noise(clean, sigma, seed=seed)) for seed, clean in enumerate(images)]


def psnr(clean, result, mask=None):
    return nlm.psnr(clean, result, data_range=255, mask=mask)


def once(function):
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def fastest(*functions, rounds=5):
    """Each function's least time. They take turns, so that a busy spell on the machine hits them alike."""
    return np.min([[once(function)[0] for function in functions] for _ in range(rounds + 1)][1:], 0)


def table(header, rows):
    def line(cells):
        return "| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |\n"

    return line(header) + "|" + "---|" * len(header) + "\n" + "".join(map(line, rows))
