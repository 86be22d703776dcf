"""What instruments and software do to a scene.

Each instrument is ``(rng, scene) -> (truth, noisy)``. The truth is what it gives on average, so the network learns to
remove noise, and not to undo a blur or a gamma. Filters wrap around the scene's edges, which are cut off afterwards.
"""

from __future__ import annotations

import io
from collections.abc import Callable

import numpy as np
from PIL import Image as Picture
from scipy import ndimage, signal, special

from napari_nlmeans.core.filters.loading import filled

from .chance import Image, Kinds, Rng, between, blur, field, filtered, frequencies, lens, shaped_noise, sometimes
from .scenes import furrows, lettering, small_objects

Pair = tuple[Image, Image]
INSTRUMENTS = Kinds()
_NODES, _WEIGHTS = special.roots_hermitenorm(12)


def observe(rng: Rng, scene: Image) -> Pair:
    truth, noisy = INSTRUMENTS.pick(rng)(rng, scene)
    for edit, chance in ((strewn, 0.13), (padded, 0.05), (labelled, 0.015), (flat_fielded, 0.04), (masked, 0.04)):
        if sometimes(rng, chance):
            truth, noisy = edit(rng, truth, noisy)
    return truth, noisy


def _photons(rng: Rng, scene: Image, least: float, most: float) -> Image:
    background = between(rng, 0.002, 0.6) if sometimes(rng, 0.85) else between(rng, 0.6, 6)
    return between(rng, least, most) * (scene + background)


def _both(process: Callable[[Image], Image], pair: Pair) -> Pair:
    return process(pair[0]), process(pair[1])


def _expected(curve: Callable[[Image], Image], mean: Image, deviation: Image) -> Image:
    """The mean of a curve of Gaussian values."""
    return np.tensordot(_WEIGHTS / _WEIGHTS.sum(), curve(mean + deviation * _NODES[:, None, None]), 1)


def _uneven(rng: Rng, side: int, chance: float) -> Image | float:
    return np.exp(rng.uniform(0.1, 0.5) * field(rng, side, 50, 6)) if sometimes(rng, chance) else 1.0


def _rounded(rng: Rng, pair: Pair) -> Pair:
    """To whole counts, in steps that leave the noise visible."""
    truth, noisy = pair
    step = np.std(noisy - truth) * between(rng, 0.01, 0.3) + 1e-30
    return truth, (noisy / step).round() * step


def _exposure(rng: Rng, scene: Image) -> Pair:
    """What software starts from."""
    detector = (camera, camera, camera, camera, multiplier, even)[rng.integers(6)]
    return detector(rng, scene, 300)


# Detectors, whose noise is white.


@INSTRUMENTS.add(20)
def camera(rng: Rng, scene: Image, most: float = 5000) -> Pair:
    photons, gain = _photons(rng, scene, 2, most), between(rng, 0.7, 10)
    read_noise = between(rng, 0.3, 6) * rng.lognormal(0, rng.choice([0, 0, 0.2, 0.4]), scene.shape)
    return gain * photons, (gain * (rng.poisson(photons) + read_noise * rng.standard_normal(scene.shape))).round()


@INSTRUMENTS.add(7)
def counter(rng: Rng, scene: Image) -> Pair:
    photons = between(rng, 0.3, 2000) * scene + between(rng, 0.005, 1)
    return photons, rng.poisson(photons)


@INSTRUMENTS.add(6.5)
def starved(rng: Rng, scene: Image) -> Pair:
    """Most pixels get no photon at all. Often there is nothing to see, and chance alone makes clusters."""
    light = sometimes(rng, 0.65) * scene + between(rng, 0.02, 3)
    photons = between(rng, 0.006, 3) * light / light.mean()
    counts = rng.poisson(photons)
    return photons, counts if sometimes(rng, 0.6) else rng.gamma(counts) + rng.choice([0, 0.1]) * rng.normal(
        size=light.shape
    )


@INSTRUMENTS.add(13)
def multiplier(rng: Rng, scene: Image, most: float = 250) -> Pair:
    """An EMCCD or a photomultiplier gives each photon a random gain. Its amplifier may trail a little."""
    photons, evenness = _photons(rng, scene, 0.8, most), rng.choice([1, between(rng, 1, 8)])
    noisy = rng.gamma(evenness * rng.poisson(photons), 1 / evenness) + rng.normal(
        0, between(rng, 0.03, 0.5), scene.shape
    )
    trail = rng.choice([0, rng.uniform(0, 0.15)])
    return _both(lambda image: image + trail * np.roll(image, 1, 1), (photons, noisy))


@INSTRUMENTS.add(7)
def even(rng: Rng, scene: Image, most: float = 60000) -> Pair:
    sigma = between(rng, most**-0.5, 0.5) * _uneven(rng, len(scene), 0.15)
    return scene, scene + sigma * rng.standard_normal(scene.shape)


@INSTRUMENTS.add(9)
def fluke(rng: Rng, scene: Image) -> Pair:
    """Nothing but noise, around the clump that stands out most in a whole frame, or a little more, as in a stack.
    Patches seldom hold one by chance."""
    detector = (starved, starved, multiplier, multiplier, multiplier, camera, even, colour_electronics)[rng.integers(8)]
    truth, noisy = detector(rng, np.zeros((320, 320)))
    clumps = blur(noisy - truth, rng.choice([0, rng.uniform(0.5, 1), rng.uniform(0.5, 2)]), mode="wrap")
    place = (6 + rng.beta(0.4, 0.4, 2) * (len(scene) - 13)).astype(int)  # often at an edge, where it misleads most
    shift = place - np.unravel_index(clumps.argmax(), clumps.shape)
    truth, noisy = _both(lambda image: np.roll(image, shift, (0, 1))[: len(scene), : len(scene)], (truth, noisy))
    nearness = np.exp(-np.square(np.indices(scene.shape) - place[:, None, None]).sum(0) / 12)
    more = rng.uniform(0, 0.3) * nearness * np.maximum(noisy - truth, 0)
    return truth, noisy + (more.round() if (noisy == noisy.round()).all() else more)


@INSTRUMENTS.add(2.5)
def faultless(rng: Rng, scene: Image) -> Pair:
    """No noise, or a contrast of thousands of times the noise."""
    return scene, scene + rng.choice([0, between(rng, 1e-5, 3e-3)]) * rng.standard_normal(scene.shape)


@INSTRUMENTS.add(7)
def magnitude(rng: Rng, scene: Image) -> Pair:
    """MRI: the size of a complex signal, whose noise may vary with the coils' reach, or be quiet in the air."""
    sigma = between(rng, 0.004, 0.15) * _uneven(rng, len(scene), 0.5)
    if sometimes(rng, 0.1):
        sigma = sigma * (0.1 + blur(1.0 * (blur(scene, 2) > 0.05), 2))
    response = np.ones_like(frequencies(len(scene))[0])
    if sometimes(rng, 0.25):  # k-space filled with zeros
        response = 1.0 * (np.max(np.abs(frequencies(len(scene))) * rng.uniform(1, 2, (2, 1, 1)), 0) <= 0.5)
        scene = filtered(scene, response)
    noisy = np.hypot(scene + sigma * shaped_noise(rng, response), sigma * shaped_noise(rng, response))
    z = (scene / sigma) ** 2 / 4
    return sigma * np.sqrt(np.pi / 2) * ((1 + 2 * z) * special.i0e(z) + 2 * z * special.i1e(z)), noisy


@INSTRUMENTS.add(7)
def coarse_scan(rng: Rng, scene: Image) -> Pair:
    """MRI with large voxels: a body with detail finer than they are, and faint noise, least of all in the air. Edges
    ring where k-space is cut off, unless it has a window."""
    side = len(scene)
    y, x = np.indices((2 * side, 2 * side)) / 2 - rng.uniform(0.3, 0.7, (2, 1, 1)) * side
    body = np.hypot(y * rng.uniform(0.8, 1.3), x) + 3 * field(rng, 2 * side, 60) < between(rng, 22, 70)
    folds = 1 + rng.choice([0, 1, 1]) * between(rng, 0.02, 0.15) * np.abs(field(rng, 2 * side, between(rng, 3, 8), 3))
    contents = furrows(rng, side) if sometimes(rng, 0.4) else scene + between(rng, 0.03, 3)
    tissue = body * folds * (furrows(rng, 2 * side) if sometimes(rng, 0.2) else np.kron(contents, np.ones((2, 2))))
    width = between(rng, 0.33, 1) if sometimes(rng, 0.5) else 10
    window = np.exp(-((np.hypot(*frequencies(side)) / width) ** rng.uniform(2, 6)))
    truth = np.abs(filtered(signal.resample(signal.resample(tissue, side), side, axis=1), window))
    reach = rng.choice([1, between(rng, 0.05, 1)]) ** (1 - blur(1.0 * body[::2, ::2], 2)) * _uneven(rng, side, 0.5)
    return truth, truth + truth.max() * between(rng, 0.002, 0.04) * reach * shaped_noise(rng, window)


@INSTRUMENTS.add(4.5)
def speckle(rng: Rng, scene: Image) -> Pair:
    """OCT, ultrasound and radar: a factor on the echo, with grains of any size, often shown on a logarithmic scale."""
    looks, (along, across) = int(rng.choice([1, 1, 2, 4])), frequencies(len(scene))
    widths = between(rng, 0.15, 0.6, 2) if sometimes(rng, 0.5) else between(rng, 0.6, 2) * between(rng, 0.7, 1.3, 2)
    response = np.exp(-20 * ((widths[0] * along) ** 2 + (widths[1] * across) ** 2))
    factor = np.mean([shaped_noise(rng, response) ** 2 for _ in range(2 * looks)], 0)
    echo = 1 + between(rng, 3, 1000) * scene ** rng.uniform(1, 3)
    power = rng.choice([0.02, 0.02, 0.25, 0.5, 1])  # near 0, a power is a logarithm
    return echo**power * special.poch(looks, power) / looks**power, (echo * factor) ** power


@INSTRUMENTS.add(3)
def striped(rng: Rng, scene: Image) -> Pair:
    """Each row or column has an offset of its own."""
    truth, noisy = _exposure(rng, scene)
    offsets = np.std(noisy - truth) * between(rng, 0.07, 0.8) * rng.standard_normal((2, len(scene)))
    return truth, noisy + offsets[0] + sometimes(rng, 0.3) * offsets[1, :, None]


@INSTRUMENTS.add(7)
def humming(rng: Rng, scene: Image) -> Pair:
    """A scanner picks up a tone. Unlike a grating's, its phase wanders from line to line."""
    truth, noisy = _exposure(rng, scene)
    start = np.cumsum(rng.normal(rng.uniform(-3, 3), between(rng, 0.1, 0.4), (len(scene), 1)), 0)
    tone = np.sin(start + 2 * np.pi * np.arange(len(scene)) / between(rng, 3, 20))
    return truth, noisy + np.std(noisy - truth) * rng.uniform(0.3, 1) * tone


# Noise that neighbouring pixels share.


@INSTRUMENTS.add(6)
def slow_amplifier(rng: Rng, scene: Image) -> Pair:
    truth, noisy = _exposure(rng, scene)
    if sometimes(rng, 0.6):
        width = rng.uniform(0.35, 1.4)
        return _both(lambda image: blur(image, (0, width)), (truth, noisy))
    memory, flicker = rng.uniform(0.15, 0.7), rng.normal(1, rng.choice([0, 0.03]), (len(scene), 1))
    return _both(lambda image: signal.lfilter([1 - memory], [1, -memory], image), (truth, noisy * flicker))


@INSTRUMENTS.add(9)
def resampled(rng: Rng, scene: Image) -> Pair:
    """Shifted, turned or enlarged, as registration, deskewing and export do."""
    angle = rng.choice([0, rng.uniform(-0.4, 0.4), rng.uniform(-0.4, 0.4)])
    zoom, order = (
        rng.choice([1, 1, 2, rng.uniform(1, 4.5), rng.uniform(1, 4.5)]),
        rng.choice([0, 1, 1, 1, 1, 3, 3, 3, 3]),
    )
    matrix = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]) / zoom
    offset = len(scene) / 2 - matrix.sum(1) * len(scene) / 2 + rng.random(2) * (1, rng.integers(2))
    pair = _both(
        lambda image: ndimage.affine_transform(image, matrix, offset, order=order, mode="mirror"), _exposure(rng, scene)
    )
    return _rounded(rng, pair) if sometimes(rng, 0.3) else pair


@INSTRUMENTS.add(3.5)
def enlarged(rng: Rng, scene: Image) -> Pair:
    """By a whole factor, so that the noise differs from pixel to pixel in a fixed pattern."""
    factor, order, by_edges = int(rng.choice([2, 2, 2, 3, 4])), int(rng.choice([0, 0, 1, 1, 3, 3])), sometimes(rng, 0.7)
    small, start = scene[: len(scene) // factor + 3, : len(scene) // factor + 3], rng.integers(factor, size=2)
    offset = (start + 0.5 * by_edges) / factor + 0.5 * by_edges
    pair = _both(
        lambda image: ndimage.affine_transform(
            image, np.eye(2) / factor, offset, scene.shape, order=order, mode="mirror"
        ),
        _exposure(rng, small),
    )
    return _rounded(rng, pair) if sometimes(rng, 0.7) else pair


@INSTRUMENTS.add(4)
def resized(rng: Rng, scene: Image) -> Pair:
    """By a picture editor, whose cubic and Lanczos kernels are no splines."""
    side, factor, start = len(scene), rng.choice([2, 2, 2, 3, rng.uniform(1.2, 4)]), rng.integers(2)
    kernel = Picture.Resampling[rng.choice(["BICUBIC", "BICUBIC", "LANCZOS"])]
    small = int(side / factor) + 2

    def resize(image: Image) -> Image:
        large = Picture.fromarray(image.astype(np.float32)).resize((round(small * factor),) * 2, kernel)
        return np.array(large)[start : start + side, start : start + side]

    pair = _both(resize, _exposure(rng, scene[:small, :small]))
    return _rounded(rng, pair) if sometimes(rng, 0.7) else pair


@INSTRUMENTS.add(1)
def smoothed(rng: Rng, scene: Image) -> Pair:
    """By a scintillator, an intensifier, or software."""
    width = rng.uniform(0.35, 1.1)
    return _rounded(rng, _both(lambda image: blur(image, width), _exposure(rng, scene)))


@INSTRUMENTS.add(6)
def wiener_filtered(rng: Rng, scene: Image) -> Pair:
    """Deconvolution, Airyscan and structured light leave the noise in a band of frequencies."""
    transfer = np.exp(-2 * (np.pi * rng.uniform(0.7, 2.2) * np.hypot(*frequencies(len(scene)))) ** 2)
    if sometimes(rng, 0.3):
        transfer = lens(len(scene), rng.uniform(0.2, 0.5))
    wiener = transfer / (transfer**2 + between(rng, 0.007, 0.15))
    return _both(lambda image: filtered(image, wiener), _exposure(rng, np.maximum(filtered(scene, transfer), 0)))


@INSTRUMENTS.add(1.8)
def iterated(rng: Rng, scene: Image) -> Pair:
    """Richardson-Lucy deconvolution, and PET's reconstruction, which is its like."""
    transfer = np.exp(-2 * (np.pi * rng.uniform(1, 2) * np.hypot(*frequencies(len(scene)))) ** 2)
    rounds = rng.integers(5, 25)

    def restore(image: Image) -> Image:
        estimate = np.full(image.shape, image.mean())
        for _ in range(rounds):
            estimate *= filtered(image / np.maximum(filtered(estimate, transfer), 1e-6), transfer)
        return estimate

    photons = _photons(rng, np.maximum(filtered(scene, transfer), 0), 5, 200) + 1
    return _both(restore, (photons, rng.poisson(photons)))


@INSTRUMENTS.add(10)
def back_projected(rng: Rng, scene: Image) -> Pair:
    """CT: the noise's power is a ramp that the kernel cuts off, and it streaks along the longest paths."""
    along, across = frequencies(len(scene), rng.uniform(0, np.pi))
    frequency = np.hypot(along, across)
    kernel = np.exp(-((frequency / rng.uniform(0.16, 0.65)) ** rng.uniform(2, 4)))
    streaks = 1 + rng.choice([0, between(rng, 0.3, 15)]) * (along / (frequency + 1e-9)) ** (2 * rng.integers(1, 8))
    noise = shaped_noise(rng, np.sqrt(frequency * streaks) * kernel) * _uneven(rng, len(scene), 0.3)
    truth = filtered(scene, kernel)
    pair = truth, truth + between(rng, 0.008, 0.2) * noise
    return _rounded(rng, pair) if sometimes(rng, 0.3) else pair


@INSTRUMENTS.add(1.2)
def tilted(rng: Rng, scene: Image) -> Pair:
    """Electron tomography: a ramp along one axis alone, and very little signal."""
    along = np.abs(frequencies(len(scene))[0])
    return scene, scene + between(rng, 0.1, 3) * shaped_noise(
        rng, np.sqrt(along) * np.sinc(along * rng.uniform(0.5, 2))
    )


@INSTRUMENTS.add(0.9)
def ringed(rng: Rng, scene: Image) -> Pair:
    """Micro-CT with uneven detector columns."""
    truth, noisy = back_projected(rng, scene)
    radius = np.hypot(*(np.indices(scene.shape) - rng.uniform(-0.5, 1.5, (2, 1, 1)) * len(scene)))
    rings = np.interp(radius, np.arange(3 * len(scene)), np.diff(rng.standard_normal(3 * len(scene) + 1)))
    return truth, noisy + np.std(noisy - truth) * rng.uniform(0.2, 0.8) * rings


@INSTRUMENTS.add(2.5)
def demosaiced(rng: Rng, scene: Image) -> Pair:
    """A colour camera: each colour is interpolated from its own pixels, and one plane is some mix of them."""
    phase = (np.indices(scene.shape) % 2).sum(0)
    mix = rng.dirichlet(np.full(3, 0.5)) - rng.choice([0, 0.1])
    taps = [np.outer((1, 2, 1), (1, 2, 1)) / 4, np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4]
    if sometimes(rng, 0.3):  # each 2x2 cell gives one colour
        taps = [np.ones((2, 2)), np.ones((2, 2)) / 2]
    width = rng.choice([0, rng.uniform(0.3, 0.6)])

    def develop(raw: Image) -> Image:
        return blur(
            sum(mix[site] * ndimage.convolve(raw * (phase == site), taps[site % 2]) for site in range(3)), width
        )

    return _rounded(rng, _both(develop, _exposure(rng, scene)))


@INSTRUMENTS.add(9)
def colour_electronics(rng: Rng, scene: Image) -> Pair:
    """One channel of a camera that works in brightness and hue. The first passes a filter that is blind to the mosaic,
    and so has a ring of zeros. The second is smoothed, and adds blotches."""
    along, across = (np.sin(np.pi * each) ** 2 for each in frequencies(len(scene)))
    falling = 1 - ((along + across - rng.random() * along * across) / rng.uniform(0.85, 1.25)) ** rng.uniform(1.4, 3.2)
    lobe = between(rng, 0.04, 0.3)
    response = np.where(falling > 0, falling, lobe * np.tanh(falling / lobe))
    truth, noisy = camera(rng, scene, 150)
    hue = blur((noisy - truth) * rng.choice([-1, 1], scene.shape), between(rng, 1.1, 2))
    rows = rng.choice([0, 0.12]) * np.std(noisy - truth) * blur(rng.standard_normal((len(scene), 1)), 0.7)
    blotches = rng.choice([rng.uniform(0, 0.4), rng.uniform(1.5, 2.4)]) * hue + rows
    return _rounded(rng, (filtered(truth, response), filtered(noisy, response) + blotches))


# Curves and arithmetic.


@INSTRUMENTS.add(8)
def exported(rng: Rng, scene: Image) -> Pair:
    """Eight bits with a gamma, perhaps saturated, and at times a JPEG."""
    photons = between(rng, 15, 1000) * (scene + between(rng, 0.03, 0.3)) + 1
    gamma, top = min(rng.uniform(0.4, 1.2), 1), photons.max() * rng.uniform(0.8, 1.6)

    def curve(counts: Image) -> Image:
        return 255 * np.clip(counts / top, 0, 1) ** gamma

    noisy = curve(rng.poisson(photons)).round().astype(np.uint8)
    if sometimes(rng, 0.4):
        Picture.fromarray(noisy).save(file := io.BytesIO(), "jpeg", quality=int(rng.integers(80, 99)))
        noisy = np.array(Picture.open(file))
    return _expected(curve, photons, np.sqrt(photons)), noisy


@INSTRUMENTS.add(2.5)
def background_subtracted(rng: Rng, scene: Image) -> Pair:
    """The background's noise stays, and negative values become 0."""
    photons, haze = between(rng, 5, 300) * scene, between(rng, 2, 300) * _uneven(rng, len(scene), 0.7)
    deviation = np.sqrt(photons + haze)
    z = photons / deviation + rng.uniform(-0.5, 1.5)
    truth = deviation * (z * special.ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
    return truth, deviation * np.maximum(z + rng.standard_normal(scene.shape), 0)


@INSTRUMENTS.add(0.8)
def projected(rng: Rng, scene: Image) -> Pair:
    """The largest of many planes, whose noise follows Gumbel's law."""
    photons = _photons(rng, scene, 5, 300) + 2
    return photons, photons + 0.5 * np.sqrt(photons) * rng.gumbel(-np.euler_gamma, 1, scene.shape)


@INSTRUMENTS.add(3)
def ratio(rng: Rng, scene: Image) -> Pair:
    """One channel over another. The noise is largest where the light is least, and wild where there is next to none."""
    below, read_noise = between(rng, 30, 500) * blur(scene, 1) + between(rng, 0.3, 15), rng.uniform(0.5, 3)
    above, spread = below * (1 + rng.uniform(-0.7, 2) * scene), np.sqrt(below + read_noise**2)
    least = 0.4j  # stands in for whole counts, none of which lies close to 0
    mean_inverse = np.sqrt(np.pi / 2) / spread * special.wofz((below + least) / (np.sqrt(2) * spread)).imag
    inverse = (1 / (rng.normal(below, spread) + least)).real
    return above * mean_inverse, rng.normal(rng.poisson(above), read_noise) * inverse


# Edits that may follow any instrument.


def strewn(rng: Rng, truth: Image, noisy: Image) -> Pair:
    """With objects that only just stand out of this noise. Few scenes have the right brightness by chance.

    A lone one must stand out further than a `fluke` does.
    """
    per_patch = between(rng, 0.7, 10)
    height = between(rng, 1, 1.6) * np.interp(per_patch, (1, 4), (6.5, 4.5))
    count = 1 + int(per_patch * (len(truth) / 64) ** 2)
    width, length = (between(rng, 0.7, 3), 0) if sometimes(rng, 0.6) else (between(rng, 0.6, 1.3), between(rng, 6, 25))
    as_if_white = 2 * width * np.sqrt(np.pi * blur(blur(noisy - truth, width) ** 2, 5 * width + 4))
    objects = height * as_if_white * small_objects(rng, len(truth), count, width, length)
    return truth + objects, noisy + objects


def padded(rng: Rng, truth: Image, noisy: Image) -> Pair:
    """Constant beyond a straight border, or outside a mask."""
    y, x = np.indices(truth.shape) - rng.uniform(0.2, 0.8) * len(truth)
    angle = rng.choice([0, rng.uniform(0, np.pi)])
    outside = y * np.cos(angle) + x * np.sin(angle) > 0 if sometimes(rng, 0.6) else field(rng, len(truth), 30) > 0.4
    fill = noisy.min() - rng.choice([0, between(rng, 0.1, 4)]) * np.ptp(noisy)
    share = blur(1.0 * outside, rng.choice([0, 0.5]))  # a turned image fades into its padding
    return _both(lambda image: image * (1 - share) + fill * share, (truth, noisy))


def masked(rng: Rng, truth: Image, noisy: Image) -> Pair:
    """With gaps, which the package fills with mirrored copies before the network sees them."""
    height = blur(truth, 1.5) if sometimes(rng, 0.6) else field(rng, len(truth), between(rng, 8, 80))
    gaps = height < np.quantile(height, rng.uniform(0.15, 0.7))
    return _both(lambda image: filled(image[None, None, None], gaps[None, None, None])[0, 0, 0], (truth, noisy))


def labelled(rng: Rng, truth: Image, noisy: Image) -> Pair:
    ink, white = lettering(rng, len(truth)), noisy.max() + rng.random() * np.ptp(noisy)
    return _both(lambda image: image + ink * (white - image), (truth, noisy))


def flat_fielded(rng: Rng, truth: Image, noisy: Image) -> Pair:
    return truth, truth + (noisy - truth) * _uneven(rng, len(truth), 1)
