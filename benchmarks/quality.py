"""Quality with nothing set by hand, beside peers and baselines.

python benchmarks/quality.py DATA [sigma gaussian textures real kinds plateaus mri time_lapse tuning]
"""

import numpy as np
from common import T1, load, main, psnr, set12, table
from scipy.ndimage import gaussian_filter

import napari_nlmeans as nlm
from napari_nlmeans.core.job.insight import estimated_error
from napari_nlmeans.core.noise.measure.estimators import ESTIMATORS
from napari_nlmeans.core.workbench import Settings, make_plan

WIDTHS = (0.7, 1, 1.4, 2, 2.8, 4)


def sigma(data):
    levels = (5, 10, 25, 50)
    sets = {level: set12(data, level) for level in levels}
    rows = [
        [name, *(100 * np.mean([abs(nlm.estimate_sigma(noisy, name) / s - 1) for _, noisy in sets[s]]) for s in levels)]
        for name in ESTIMATORS
    ]
    print(table(["mean error on Set12, %", *(f"sigma {level}" for level in levels)], rows))


def gaussian(data):
    from skimage.restoration import denoise_nl_means

    pairs = set12(data)

    def score(function):
        return np.mean([psnr(clean, function(noisy)) for clean, noisy in pairs])

    rows = [[name, score(lambda x, m=name: nlm.denoise(x, m))] for name in nlm.methods() if name != "nlm_direct"]
    rows.append(["collaborative, told sigma", score(lambda x: nlm.denoise(x, "collaborative", sigma=25))])
    peer = max(score(lambda x, h=h: denoise_nl_means(x, 5, 6, 25 * h, sigma=25)) for h in (0.5, 0.6, 0.7, 0.8))
    rows.append(["scikit-image, 5 / 13, told sigma, best h", peer])
    print(table(["Set12, sigma 25", "dB"], rows))
    print(f"auto on the clean images: at least {min(psnr(c, nlm.denoise(c)) for c, _ in pairs):.1f} dB from the input")


def textures(data):
    """What a blind run loses beside a told one is texture that was taken for noise."""
    rows = []
    for seed, path in enumerate(sorted((data / "bsd68").glob("*.png"))):
        clean = load(path)
        noisy = nlm.add_noise(clean, 25, seed=seed)
        runs = (nlm.denoise(noisy, method, sigma=level) for method in ("collaborative", "auto") for level in (None, 25))
        rows.append([path.stem, *(psnr(clean, run) for run in runs)])
    print(table(["BSD68, sigma 25", "collaborative", "told sigma", "auto", "told sigma"], with_mean(rows)))


def fields(data, folder):
    """Name, raw frame and scoring function. W2S files were stretched one by one, so a line is fitted first."""
    for path in sorted((data / folder).glob("*_noisy.*")):
        truth = load(path.with_name(path.name.replace("_noisy", "_gt"))).astype(float)

        def score(result, truth=truth):
            if folder == "fmd":
                return psnr(truth, np.clip(result, 0, 255))
            line = np.polyfit(np.ravel(result).astype(float), truth.ravel(), 1)
            return nlm.psnr(truth, np.polyval(line, result), data_range=np.ptp(truth))

        yield path.stem.removesuffix("_noisy"), load(path), score


def with_mean(rows):
    return [*rows, ["mean", *np.mean([row[1:] for row in rows], 0)]]


def real(data):
    for folder in ("fmd", "w2s"):
        rows = []
        for name, raw, score in fields(data, folder):
            blur = max(score(gaussian_filter(raw.astype(float), width)) for width in WIDTHS)
            rows.append([name, score(raw), blur, score(nlm.denoise(raw, "nlm")), score(nlm.denoise(raw))])
        print(table([folder, "raw", "blur tuned with the truth", "nlm", "auto"], with_mean(rows)))


def kinds(data):
    images, rows = [clean for clean, _ in set12(data) if len(clean) == 256], []
    for name, model in {
        "speckle, 30%": nlm.NoiseModel("speckle", 0.3),
        "Rician, sigma 25": nlm.NoiseModel("rician", 25),
        "5% salt and pepper, sigma 10": nlm.NoiseModel("impulse", 10, impulse=0.05, impulse_values=(0, 255)),
    }.items():
        pairs = [(clean, nlm.add_noise(clean, model, seed=0)) for clean in images]
        runs = [(method, noise) for method in ("nlm", "auto") for noise in ("gaussian", model.kind)]
        rows.append([name, *(np.mean([psnr(c, nlm.denoise(x, m, noise=n)) for c, x in pairs]) for m, n in runs)])
    print(
        table(
            ["Set12's seven small images", "nlm, Gaussian", "nlm, right model", "auto, Gaussian", "auto, right model"],
            rows,
        )
    )


def plateaus(_):
    """How far the means of flat regions, side by side in one image, are from the truth."""
    rows = []
    for name, model, levels in (
        ("1 to 500 photons", nlm.NoiseModel("poisson_gaussian", gain=1), (1, 2, 5, 20, 100, 500)),
        ("Rician, signal-to-noise 2 to 20", nlm.NoiseModel("rician", 10), (20, 30, 50, 200)),
        ("speckle, signal-to-noise 2", nlm.NoiseModel("speckle", 0.5), (20, 50, 200, 1000)),
    ):
        noisy = nlm.add_noise(np.repeat(levels, 200) * np.ones((400, 1)), model, seed=0)
        noise = None if model.gain else model.kind
        results = (nlm.denoise(noisy, method, noise=noise).reshape(400, -1, 200) for method in ("nlm", "auto"))
        rows.append([name, *(100 * np.abs(r[..., 20:-20].mean((0, 2)) / levels - 1).max() for r in results)])
    print(table(["largest error of a mean, %", "nlm", "auto"], rows))


def mri(data):
    """Inside the head. DIPY is told sigma."""
    from dipy.denoise.nlmeans import nlmeans

    clean, rows = load(data / T1), []
    for percent in (3, 9):
        level = percent / 100 * clean.max()
        noisy = nlm.add_noise(clean, nlm.NoiseModel("rician", level), seed=0)
        results = [nlmeans(noisy, level, rician=True, method=method) for method in ("classic", "blockwise")]
        results += [nlm.denoise(noisy, method, axes="XYZ", along="ZYX", noise="rician") for method in ("nlm", "auto")]
        rows.append([f"{percent}%", *(psnr(clean, result, clean > 0) for result in results)])
    print(table(["T1, Rician noise", "DIPY classic", "DIPY blockwise", "nlm", "auto"], rows))


def time_lapse(data):
    rows = []
    for name, raw, score in fields(data, "fmd"):
        frames = np.array([raw, *(load(data / "fmd" / "repeats" / f"{name}_noisy{i}.png") for i in (2, 3, 4))])
        runs = (
            nlm.denoise(frames, method, axes="TYX", along=along)
            for method in ("nlm", "auto")
            for along in ("YX", "TYX")
        )
        rows.append([name, *(np.mean([score(frame) for frame in run]) for run in runs)])
    print(table(["four frames", "nlm, YX", "nlm, TYX", "auto, YX", "auto, TYX"], with_mean(rows)))


def tuning(data):
    """What is lost by choosing the strength from the estimated error instead of the true one."""
    rows = []
    for method in ("nlm", "auto"):
        losses = []
        for clean, noisy in set12(data):
            plan = make_plan(noisy, Settings(method))
            plans = [plan.with_strength(strength) for strength in (0.5, 0.7, 0.85, 1, 1.2, 1.4, 2)]
            scores = [psnr(clean, each.run(noisy)) for each in plans]
            losses.append(max(scores) - scores[np.argmin([estimated_error(each, noisy) for each in plans])])
        rows.append([method, np.mean(losses), np.max(losses)])
    print(table(["Set12, sigma 25", "mean loss, dB", "worst"], rows))


if __name__ == "__main__":
    main(__doc__, [sigma, gaussian, textures, real, kinds, plateaus, mri, time_lapse, tuning])
