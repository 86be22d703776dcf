"""Write docs/published.md: the source papers' figures beside ours, and how cost grows.

python benchmarks/published.py DATA
"""

from functools import partial
from pathlib import Path

import numpy as np
from common import fastest, machine, main, psnr, standard, table

import napari_nlmeans as nlm

DOCS = Path(__file__).parents[1] / "docs"
FACTORS = np.arange(0.5, 1.65, 0.05)

# (PSNR, SSIM) at sigma 25.5, 38.25 and 51.
SINGH = {
    ("nlm", "lena"): ((30.18, 27.16, 26.13), (0.781, 0.621, 0.588)),
    ("nlm", "cameraman"): ((28.00, 25.32, 23.38), (0.761, 0.618, 0.559)),
    ("nlm", "coins"): ((30.19, 27.16, 25.85), (0.784, 0.616, 0.592)),
    ("mean", "lena"): ((28.13, 25.50, 23.39), (0.647, 0.511, 0.411)),
    ("median", "lena"): ((26.68, 23.70, 21.37), (0.571, 0.429, 0.329)),
}
# Sigma, PSNR, SSIM, MSE.
LIU = ((13.6, 32.05, 0.82, 40.55), (20.2, 30.36, 0.74, 59.79), (26.6, 29.00, 0.67, 81.75))
# Sigma: PSNR and MSE of nlm, and of multiresolution.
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


def pair(data, name, sigma):
    clean = standard(data, name)
    return clean, nlm.add_noise(clean, sigma, seed=0)


def beside(published, ours):
    return f"{published:.2f} / **{ours:.2f}**" if ours < published - 0.15 else f"{published:.2f} / {ours:.2f}"


def plain(published, ours, digits=2):
    return f"{published:.{digits}f} / {ours:.{digits}f}"


def over_h(noisy, sigma, **settings):
    return [nlm.denoise(noisy, "nlm", h=factor * sigma, center="max", **settings) for factor in FACTORS]


def at_best_h(clean, noisy, sigma, **settings):
    return max(over_h(noisy, sigma, **settings), key=partial(psnr, clean))


def ma(data):
    tables = []
    for column, sigma in enumerate((25, 30)):
        published = np.array([[figures[column] for figures in row] for row in MA.values()])
        pairs = [pair(data, name, sigma) for name in MA]
        ours = np.array(
            [[psnr(clean, nlm.denoise(noisy, m)) for m in (*MA_METHODS, "separable")] for clean, noisy in pairs]
        )
        rows = zip([*MA, "mean"], [*published, published.mean(0)], [*ours, ours.mean(0)], strict=True)
        cells = [[name, *map(beside, theirs, mine), mine[-1]] for name, theirs, mine in rows]
        tables.append(table([f"sigma {sigma}", *MA_METHODS, "separable (ours only)"], cells))
    return f"""## Ma, Zhang and Zhang (2025)

Ours are blind, with default settings. The means are recomputed, because the paper's own do not match its columns. Its
`two_stage` figure for the fingerprint at sigma 30 repeats the one at 25, and is almost surely a misprint.
The paper names neither its wavelet nor its three `h`; ours are one setting for all images.

{tables[0]}
{tables[1]}"""


def kaur(data):
    rows = []
    for name, figures in KAUR.items():
        for sigma, published in figures.items():
            clean, noisy = pair(data, name, sigma)
            settings = {"patch_size": 5, "search_size": 11, "patch_sigma": 2.0, "center": "max"}
            results = (
                nlm.denoise(noisy, "nlm", h=nlm.estimate_sigma(noisy), **settings),
                nlm.denoise(noisy, "multiresolution"),
            )
            rows.append([name, sigma])
            rows[-1] += [beside(score, psnr(clean, result)) for result, score in zip(results, published, strict=True)]
    return f"""## Kaur and Singh

Blind. `nlm` has `h` equal to the estimated sigma; the paper gives no sizes, so ours are patch 5 (`patch_sigma` 2) and
window 11. `multiresolution`, the paper's "NLM_zhengguo", has its defaults.

{table(["image", "sigma", "nlm", "multiresolution"], rows)}"""


def singh(data):
    rows = []
    for (method, name), figures in SINGH.items():
        for sigma, score, similarity in zip((25.5, 38.25, 51), *figures, strict=True):
            clean, noisy = pair(data, name, sigma)
            if method == "nlm":
                result = at_best_h(clean, noisy, sigma, patch_size=5, search_size=11, patch_sigma=5)
            else:
                result = nlm.denoise(noisy, method, size=3)
            rows.append(
                [
                    method,
                    name,
                    str(sigma),
                    beside(score, psnr(clean, result)),
                    plain(similarity, nlm.ssim(clean, result), 3),
                ]
            )
    return f"""## Singh

`nlm` with patch 5, window 11, `patch_sigma` 5 and the best `h`; 3x3 mean and median. The paper does not say how it
computes SSIM, so those columns compare only loosely.

{table(["method", "image", "sigma", "PSNR", "SSIM"], rows)}"""


def liu(data):
    rows = []
    for sigma, score, similarity, error in LIU:
        clean, noisy = pair(data, "lena", sigma)
        result = at_best_h(clean, noisy, sigma, patch_size=3, search_size=7)
        others = plain(similarity, nlm.ssim(clean, result)), plain(error, nlm.mse(clean, result), 1)
        rows.append([str(sigma), beside(score, psnr(clean, result)), *others])
    return f"""## Liu and Liu

Lena, patch 3, window 7, the best `h`. The paper says sigma 20, 30 and 40, but its noisy images' own MSE gives these.

{table(["sigma", "PSNR", "SSIM", "MSE"], rows)}"""


def dwivedi(data):
    from matplotlib.figure import Figure

    sizes, rows, peaks = {"patch_size": 5, "search_size": 13}, [], []
    for name, score in DWIVEDI.items():
        clean, noisy = pair(data, name, 20)
        rows.append([name, beside(score, psnr(clean, at_best_h(clean, noisy, 20, **sizes)))])
    figure = Figure((6, 3.2), layout="constrained")
    plot = figure.subplots()
    for sigma in (20, 25, 30):
        clean, noisy = pair(data, "lena", sigma)
        scores = [psnr(clean, result) for result in over_h(noisy, sigma, **sizes)]
        top = int(np.argmax(scores))
        a, b, _ = np.polyfit(FACTORS[top - 1 : top + 2], scores[top - 1 : top + 2], 2)
        peaks.append([sigma, -b / (2 * a) * sigma, -b / (2 * a), scores[top]])
        plot.plot(FACTORS * sigma, scores, "-o", markevery=[top], label=f"sigma {sigma}")
    plot.set(xlabel="h", ylabel="PSNR, dB")
    plot.legend()
    figure.savefig(DOCS / "images" / "psnr-over-h.png", dpi=90)
    return f"""## Dwivedi

Patch 5, window 13, sigma 20, the best `h`. We do not meet these figures. The paper does not identify its images, and
ours is the formula itself, checked against a plain transcription in the tests.

{table(["image", "PSNR"], rows)}
Its finding does hold: on Lena, PSNR over `h` has one peak, which moves linearly with sigma.

![PSNR over h at three noise levels](images/psnr-over-h.png)

{table(["sigma", "best h", "h / sigma", "PSNR"], peaks)}"""


def cost(data):
    from skimage.restoration import denoise_nl_means

    noisy = pair(data, "lena", 25)[1]

    def run(method, patch, window, image=noisy):
        return partial(nlm.denoise, image, method, sigma=25, patch_size=patch, search_size=window)

    sizes, rows = ((3, 21), (5, 21), (7, 21), (11, 21), (15, 21), (5, 11), (5, 31), (5, 41)), []
    for method, image, rounds in (("nlm_direct", noisy[:256, :256], 1), ("nlm", noisy, 9), ("separable", noisy, 9)):
        rows.append(
            [
                method,
                *(
                    f"{t:,.0f}"
                    for t in fastest(*(run(method, *s, image) for s in sizes), rounds=rounds) * 1e9 / image.size
                ),
            ]
        )
    variants = ("nlm", "separable", "probabilistic", "asymptotic", "two_stage", "multiresolution")
    peer, *times = fastest(partial(denoise_nl_means, noisy, 5, 10, 15, sigma=25), *(run(m, 5, 21) for m in variants))
    others = [[method, 1e3 * spent, peer / spent] for method, spent in zip(variants, times, strict=True)]
    return f"""## Cost

Nanoseconds per pixel, over patch / window width. `nlm_direct` grows with both areas, `nlm` with the window's area
alone, and `separable` with the window's width. Patches up to 7 wide have a faster loop of their own in `nlm`.

{table(["method", *(f"{patch} / {window}" for patch, window in sizes)], rows)}
One 512x512 image at patch 5 and window 21, where scikit-image's fast mode takes {1e3 * peer:.0f} ms:

{table(["method", "ms", "x scikit-image"], others)}"""


def write(data):
    start = f"""# Published figures beside ours

Written by `python benchmarks/published.py DATA` on {machine()}.

Each cell is **published / measured**. A PSNR in bold is more than 0.15 dB under the published one: we do not meet that
figure. Noise is Gaussian, seeded and unclipped; PSNR is in dB with a peak of 255. Copies of the standard images
differ a little, which moves single figures by a few tenths of a dB.
"""
    page = "\n".join([start, *(section(data) for section in (ma, kaur, singh, liu, dwivedi, cost))])
    (DOCS / "published.md").write_text(page)
    print(page)


if __name__ == "__main__":
    main(__doc__, [write])
