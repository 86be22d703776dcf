"""Speed, as ratios beside peers in one run.

python benchmarks/speed.py DATA [kernel each estimator stack threads startup interrupt best volume vapoursynth]

The last part needs VapourSynth with its nlm-ispc and bm3dcpu plugins. VAPOURSYNTH_PYTHON names the Python that has
them and NumPy, if it is not this one.
"""

import json
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from common import T1, fastest, load, main, once, psnr, set12, standard, table

import napari_nlmeans as nlm
from napari_nlmeans.core.threads.control import thread_count


def megapixel(data):
    return nlm.add_noise(np.tile(standard(data, "lena"), (2, 2)), 25, seed=0)


def frames(data, count, height=1024, width=1024):
    """Photon noise on a camera's offset."""
    photons = np.tile(standard(data, "lena"), (2, 2))[-height:, -width:] / 5
    return (100 + 2 * np.random.default_rng(0).poisson(photons, (count, height, width))).astype(np.uint16)


def kernel(data):
    """1024x1024 float32 through the public function, flat patches, all cores."""
    import cv2
    from skimage.restoration import denoise_nl_means

    image, rows = megapixel(data), []
    eight_bit = image.clip(0, 255).astype(np.uint8)
    for patch, window in ((5, 13), (7, 21)):
        ours = partial(nlm.denoise, image, "nlm", h=20, patch_size=patch, search_size=window, patch_sigma=math.inf)
        opencv = partial(cv2.fastNlMeansDenoising, eight_bit, None, 25, patch, window)
        scikit = partial(denoise_nl_means, image, patch, window // 2, 20, fast_mode=True)
        mine, one, first, second = fastest(ours, partial(ours, threads=1), opencv, scikit, rounds=8)
        pairs = image.size * (window**2 - 1) / 2
        rows.append([f"{patch} / {window}", 1e3 * mine, first / mine, second / mine, 1e9 * one / pairs])
    print(table(["patch / window", "ms", "x OpenCV", "x scikit-image", "ns per pair, one core"], rows))


def each(data):
    """Every method, blind, on one 512x512 image."""
    image, names = megapixel(data)[:512, :512], [name for name in nlm.methods() if name != "nlm_direct"]
    times = fastest(*(partial(nlm.denoise, image, name) for name in names), rounds=3)
    print(table(["512x512, blind", "s"], zip(names, times, strict=True)))


def estimator(data):
    rows = []
    for image in (megapixel(data)[:512, :512], megapixel(data), frames(data, 20)):
        calls = (partial(nlm.estimate_sigma, image), partial(nlm.estimate_noise, image))
        rows.append(
            [image.shape, *1e3 * fastest(*calls, *(partial(nlm.denoise, image, "nlm", sigma=s) for s in (25, None)))]
        )
    print(table(["shape", "estimate_sigma, ms", "estimate_noise, ms", "nlm told sigma, ms", "nlm blind, ms"], rows))


def stack(data):
    """The kernel's share of a blind run: its time summed over the threads, over that of all threads."""
    from napari_nlmeans.core.kernels import nlm as kernels

    image, inside, original = frames(data, 100), [], kernels.filter_planes
    nlm.denoise(image[:2], "nlm")

    def timed(*arguments, **keywords):
        start = time.perf_counter()
        original(*arguments, **keywords)
        inside.append(time.perf_counter() - start)

    kernels.filter_planes = timed
    rows = []
    for name, settings in (("blind", {}), ("blind, patch 7, window 21", {"patch_size": 7, "search_size": 21})):
        inside.clear()
        spent = once(partial(nlm.denoise, image, "nlm", **settings))[0]
        rows.append([name, spent, f"{sum(inside) / thread_count(None) / spent:.0%}"])
    kernels.filter_planes = original
    print(table(["100x1024x1024 uint16", "s", "in the kernel"], rows))


def threads(data):
    rows = []
    for image in (np.tile(frames(data, 1)[0], (4, 4)), frames(data, 1000, 30, 40)):
        for name, settings in (("blind", {}), ("told sigma", {"sigma": 10})):
            calls = (partial(nlm.denoise, image, "nlm", threads=count, **settings) for count in (1, 2))
            one, two = fastest(*calls, rounds=8)
            rows.append([image.shape, name, 1e3 * one, 1e3 * two, one / two])
    print(table(["shape", "nlm", "one thread, ms", "two, ms", "ratio"], rows))


def startup(data):
    """A new process that denoises a 512x512 file."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)
        command = [sys.executable, "-m", "napari_nlmeans", "denoise", data / "fmd" / "Confocal_FISH_noisy.png"]
        command += ["-o", Path(folder, "clean.png"), "--overwrite", "--method"]
        rows = []
        for method in ("nlm", "auto"):
            run = partial(subprocess.run, [*command, method], env=environment, check=True, capture_output=True)
            rows.append([method, once(run)[0], *fastest(run, rounds=3)])
    print(table(["method", "first run, s", "warm cache, s"], rows))


def interrupt(data):
    """From Ctrl-C to the end of the process, at several moments of a long run."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(source := Path(folder, "noisy.npy"), frames(data, 40))
        command = [sys.executable, "-m", "napari_nlmeans", "denoise", source, "-o", Path(folder, "clean.tif")]
        heed = partial(signal.signal, signal.SIGINT, signal.default_int_handler)  # a background job ignores it
        rows = []
        for delay in (1, 2, 4, 7):
            process = subprocess.Popen(command, stderr=subprocess.DEVNULL, preexec_fn=heed)
            time.sleep(delay)
            process.send_signal(signal.SIGINT)
            rows.append([delay, once(process.wait)[0]])
    print(table(["pressed after, s", "stopped in, s"], rows))


def best(data):
    import bm3d

    pairs = set12(data)
    nlm.denoise(pairs[0][1])
    peer, ours = [], []
    for clean, noisy in pairs:
        for scores, function in (
            (peer, partial(bm3d.bm3d, noisy, 25)),
            (ours, partial(nlm.denoise, noisy, "collaborative", sigma=25)),
        ):
            spent, result = once(function)
            scores.append((psnr(clean, result) / len(pairs), spent))
    (peer_score, peer_time), (score, spent) = (np.sum(scores, 0) for scores in (peer, ours))
    rows = [["bm3d", peer_score, peer_time, 1.0], ["collaborative", score, spent, peer_time / spent]]
    print(table(["Set12, sigma 25", "dB", "s", "x bm3d"], rows))
    rows = []
    for name in ("Confocal_FISH", "WideField_BPAE_G"):
        frame = load(data / "fmd" / f"{name}_noisy.png")
        theirs, mine = fastest(partial(bm3d.bm3d, frame, 18), partial(nlm.denoise, frame), rounds=2)
        rows.append([name, theirs, mine, theirs / mine])
    print(table(["one 512x512 frame", "bm3d, s", "auto, s", "x bm3d"], rows))


def volume(data):
    from dipy.denoise.nlmeans import nlmeans

    image = nlm.add_noise(load(data / T1)[40:168, 50:178, 30:158], 10, seed=0)
    ours = partial(nlm.denoise, image, "nlm", axes="ZYX", along="ZYX", sigma=10, patch_size=3, search_size=7)
    peer = partial(nlmeans, image, 10, patch_radius=1, block_radius=3, rician=False, method="classic")
    mine, theirs = fastest(ours, peer, rounds=2)
    print(
        table(
            ["128^3, patch 3, window 7", "s", "x DIPY"], [["DIPY classic", theirs, 1.0], ["nlm", mine, theirs / mine]]
        )
    )


def vapoursynth(data):
    """1024x1024 float32, sigma 25, all cores. Each NLM gets the h that suits it best, since their scales differ."""
    clean, image = np.tile(standard(data, "lena"), (2, 2)), megapixel(data)
    rows = []

    def add_ours(name, method, **settings):
        call = partial(nlm.denoise, image, method, sigma=25, **settings)
        rows.append([name, psnr(clean, call()), 1e3 * fastest(call, rounds=3)[0]])

    def add_peer(name, *arguments):
        with tempfile.TemporaryDirectory() as folder:
            np.savez(pair := Path(folder, "pair.npz"), clean=clean, noisy=image)
            python = os.environ.get("VAPOURSYNTH_PYTHON", sys.executable)
            command = [python, Path(__file__).with_name("vapoursynth_peer.py"), pair, *map(str, arguments)]
            answer = json.loads(subprocess.check_output(command))
        if "missing" in answer:
            rows.append([name, f"not run: {answer['missing']} is not installed", ""])
        else:
            rows.append([name, answer["psnr"], 1e3 * answer["seconds"]])

    for patch, window in ((5, 13), (7, 21)):
        sizes = {"patch_size": patch, "search_size": window}
        tried = {h: psnr(clean, nlm.denoise(image, "nlm", sigma=25, h=h, **sizes)) for h in range(10, 26, 2)}
        add_ours(f"nlm, {patch} / {window}", "nlm", h=max(tried, key=tried.get), **sizes)
        add_peer(f"nlm-ispc, {patch} / {window}", "nlm_ispc", patch, window)
    add_ours("collaborative", "collaborative")
    add_peer("bm3dcpu, both steps", "bm3dcpu", 25)
    print(table(["1024x1024, sigma 25", "dB", "ms"], rows))


if __name__ == "__main__":
    main(__doc__, [kernel, each, estimator, stack, threads, startup, interrupt, best, volume, vapoursynth])
