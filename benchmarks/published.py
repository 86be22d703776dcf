"""Write docs/published.md: the source papers' figures beside ours, and how cost grows.

python benchmarks/published.py DATA
"""

from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import fastest, machine, main, psnr, standard, table

import napari_nlmeans as nlm

DOCS = Path(__file__).parents[1] / "docs"
FACTORS = np.arange(0.5, 1.65, 0.05)
TOLERANCE = 0.15  # dB

# (PSNR, SSIM) at sigma 25.5, 38.25 and 51.
SINGH = {
    ("nlm", "lena"): ((30.18, 27.16, 26.13), (0.781, 0.621, 0.588)),
    ("nlm", "cameraman"): ((28.00, 25.32, 23.38), (0.761, 0.618, 0.559)),
    ("nlm", "coins"): ((30.19, 27.16, 25.85), (0.784, 0.616, 0.592)),
    ("mean", "lena"): ((28.13, 25.50, 23.39), (0.647, 0.511, 0.411)),
    ("median", "lena"): ((26.68, 23.70, 21.37), (0.571, 0.429, 0.329)),
}
# Sigma, PSNR, SSIM.
LIU = ((13.6, 32.05, 0.82), (20.2, 30.36, 0.74), (26.6, 29.00, 0.67))
# Sigma: PSNR of nlm, and of multiresolution.
KAUR = {
    "lena": {
        10: (35.01, 35.16),
        15: (33.03, 33.34),
        20: (31.52, 31.94),
        25: (30.39, 30.83),
        30: (29.29, 29.83),
    },
    "barbara": {
        20: (30.15, 30.51),
        25: (28.79, 29.19),
        30: (27.61, 28.01),
        40: (25.80, 26.20),
        50: (24.36, 24.74),
    },
    "goldhill": {
        10: (32.79, 32.38),
        15: (31.02, 30.75),
        20: (29.71, 29.51),
        25: (28.62, 28.55),
    },
}
MA_METHODS = ("nlm", "probabilistic", "asymptotic", "two_stage")
# Each method at sigma 25 and 30.
MA = {
    "house": ((30.90, 29.74), (31.30, 30.26), (31.28, 30.47), (32.13, 31.31)),
    "peppers": ((28.72, 27.70), (29.04, 28.08), (28.75, 27.93), (29.40, 28.60)),
    "cameraman": ((28.23, 27.27), (28.39, 27.58), (28.07, 27.43), (28.34, 27.66)),
    "fingerprint": ((26.56, 25.41), (26.41, 25.45), (26.41, 25.63), (27.26, 27.25)),
    "goldhill": ((28.30, 27.40), (28.37, 27.51), (28.69, 27.94), (29.29, 28.56)),
    "man": ((28.33, 27.46), (28.45, 27.62), (28.63, 27.89), (29.17, 28.45)),
}
DWIVEDI = {"lena": 32.31, "peppers": 31.40, "house": 33.87, "cameraman": 31.57}
DWIVEDI_SIZES = {"patch_size": 5, "search_size": 13}


class Figure(NamedTuple):
    paper: str
    method: str
    case: str
    published: float
    ours: float
    ssim: tuple[float, float] | None = None  # published, and ours. The papers do not say how they compute it.


def pair(data, name, sigma):
    clean = standard(data, name)
    return clean, nlm.add_noise(clean, sigma, seed=0)


def over_h(noisy, sigma, **settings):
    return [nlm.denoise(noisy, "nlm", h=factor * sigma, center="max", **settings) for factor in FACTORS]


def at_best_h(clean, noisy, sigma, **settings):
    return max(over_h(noisy, sigma, **settings), key=partial(psnr, clean))


def ma(data):
    for column, sigma in enumerate((25, 30)):
        for name, figures in MA.items():
            clean, noisy = pair(data, name, sigma)
            for method, published in zip(MA_METHODS, figures, strict=True):
                yield Figure(
                    "Ma", method, f"{name} {sigma}", published[column], psnr(clean, nlm.denoise(noisy, method))
                )


def kaur(data):
    settings = {"patch_size": 5, "search_size": 11, "patch_sigma": 2.0, "center": "max"}
    for name, figures in KAUR.items():
        for sigma, published in figures.items():
            clean, noisy = pair(data, name, sigma)
            results = {
                "nlm": nlm.denoise(noisy, "nlm", h=nlm.estimate_sigma(noisy), **settings),
                "multiresolution": nlm.denoise(noisy, "multiresolution"),
            }
            for (method, result), score in zip(results.items(), published, strict=True):
                yield Figure("Kaur", method, f"{name} {sigma}", score, psnr(clean, result))


def singh(data):
    for (method, name), figures in SINGH.items():
        for sigma, score, similarity in zip((25.5, 38.25, 51), *figures, strict=True):
            clean, noisy = pair(data, name, sigma)
            if method == "nlm":
                result = at_best_h(clean, noisy, sigma, patch_size=5, search_size=11, patch_sigma=5)
            else:
                result = nlm.denoise(noisy, method, size=3)
            yield Figure(
                "Singh", method, f"{name} {sigma}", score, psnr(clean, result), (similarity, nlm.ssim(clean, result))
            )


def liu(data):
    for sigma, score, similarity in LIU:
        clean, noisy = pair(data, "lena", sigma)
        result = at_best_h(clean, noisy, sigma, patch_size=3, search_size=7)
        yield Figure("Liu", "nlm", f"lena {sigma}", score, psnr(clean, result), (similarity, nlm.ssim(clean, result)))


def dwivedi(data):
    for name, score in DWIVEDI.items():
        clean, noisy = pair(data, name, 20)
        yield Figure("Dwivedi", "nlm", f"{name} 20", score, psnr(clean, at_best_h(clean, noisy, 20, **DWIVEDI_SIZES)))


def summary(figures):
    """A row for each method of each paper."""
    groups, rows = defaultdict(list), []
    for each in figures:
        groups[each.paper, f"`{each.method}`"].append(each)
    for names, group in groups.items():
        means = np.mean([(each.published, each.ours) for each in group], axis=0)
        missed = [f"{e.case} ({e.ours - e.published:.2f})" for e in group if e.ours < e.published - TOLERANCE]
        rows.append([*names, len(group), *means, ", ".join(missed)])
    return table(
        ["Paper", "Method", "Figures", "Their mean", "Ours", f"Missed by over {TOLERANCE} dB: image, sigma"], rows
    )


def peak_over_h(data):
    """Draws the curves, and returns the best h over sigma for each."""
    from matplotlib import figure

    drawing, peaks = figure.Figure((6, 3.2), layout="constrained"), []
    plot = drawing.subplots()
    for sigma in (20, 25, 30):
        clean, noisy = pair(data, "lena", sigma)
        scores = [psnr(clean, result) for result in over_h(noisy, sigma, **DWIVEDI_SIZES)]
        top = int(np.argmax(scores))
        a, b, _ = np.polyfit(FACTORS[top - 1 : top + 2], scores[top - 1 : top + 2], 2)
        peaks.append(-b / (2 * a))
        plot.plot(FACTORS * sigma, scores, "-o", markevery=[top], label=f"sigma {sigma}")
    plot.set(xlabel="h", ylabel="PSNR, dB")
    plot.legend()
    drawing.savefig(DOCS / "images" / "psnr-over-h.png", dpi=90)
    return peaks


def cost(data):
    from skimage.restoration import denoise_nl_means

    noisy = pair(data, "lena", 25)[1]

    def run(method, patch, window, image=noisy):
        return partial(nlm.denoise, image, method, sigma=25, patch_size=patch, search_size=window)

    sizes, rows = ((3, 21), (7, 21), (15, 21), (5, 11), (5, 41)), []
    for method, image, rounds in (("nlm_direct", noisy[:256, :256], 1), ("nlm", noisy, 9), ("separable", noisy, 9)):
        seconds = fastest(*(run(method, *each, image) for each in sizes), rounds=rounds)
        rows.append([f"`{method}`", *(f"{each * 1e9 / image.size:,.0f}" for each in seconds)])
    variants = ("separable", "nlm", "probabilistic", "multiresolution", "asymptotic", "two_stage")
    peer, *times = fastest(partial(denoise_nl_means, noisy, 5, 10, 15, sigma=25), *(run(m, 5, 21) for m in variants))
    ratios = ", ".join(f"`{method}` {peer / spent:.0f}" for method, spent in zip(variants, times, strict=True))
    return f"""## Cost

Nanoseconds per pixel, by the widths of patch and window. `nlm_direct` grows with both areas, `nlm` with the window's
area, and `separable` with its width. In `nlm`, patches up to 7 wide have a faster loop.

{table(["Method", *(f"{patch}/{window}" for patch, window in sizes)], rows)}
Times as fast as scikit-image at 5/21: {ratios}.
"""


def write(data):
    figures = [each for paper in (ma, kaur, singh, liu, dwivedi) for each in paper(data)]
    peaks = peak_over_h(data)
    rows = [[*each[:-1], *(each.ssim or ("", ""))] for each in figures]
    print(table(["paper", "method", "image, sigma", "their PSNR", "ours", "their SSIM", "ours"], rows))
    page = f"""# Published figures beside ours

Written by `python benchmarks/published.py DATA`, which also prints every single figure, on
{machine()}. PSNR is in dB with a peak of 255. Noise is Gaussian, seeded and
unclipped. Copies of the standard images differ, which moves single figures by a few tenths of a dB.

{summary(figures)}
- **Ma, Zhang and Zhang (2025)** name neither their wavelet nor their three `h`; ours are the blind defaults. Their
  `two_stage` figure for the fingerprint at 30 repeats that at 25, and is almost surely a misprint.
- **Kaur and Singh** set `h` to the estimated sigma, and give no sizes; ours are patch 5, `patch_sigma` 2 and window 11.
  They call `multiresolution` "NLM_zhengguo".
- **Singh** has patch 5, `patch_sigma` 5, window 11 and the best `h`, and a 3x3 mean and median.
- **Liu and Liu** have patch 3, window 7 and the best `h`. They say sigma 20, 30 and 40, but their noisy images' errors
  give 13.6, 20.2 and 26.6.
- **Dwivedi** has patch 5, window 13 and the best `h`, and does not identify the images.

Dwivedi's finding holds: PSNR over `h` has one peak, at {min(peaks):.2f} to {max(peaks):.2f} times sigma on Lena.

![PSNR over h at three noise levels](images/psnr-over-h.png)

{cost(data)}"""
    (DOCS / "published.md").write_text(page)
    print(page)


if __name__ == "__main__":
    main(__doc__, [write])
