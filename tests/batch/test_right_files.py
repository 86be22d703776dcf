"""With nothing set, counts, phase, diffusion series and labels come out right."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage.segmentation import expand_labels
from stacks import names, noisy, pixels, save

from napari_nlmeans import Recipe, io
from napari_nlmeans.batch import run_batch
from napari_nlmeans.batch.labels import is_label_image

RNG = np.random.default_rng
COUNTS = RNG(0).poisson(0.3, (64, 64)).astype(np.uint16)
Y, X = np.indices((64, 64))
PHASE = 0.2 * X + 0.002 * Y**2
SIGNAL = 100 * np.exp(1j * PHASE) + 15 * (RNG(0).normal(size=X.shape) + 1j * RNG(1).normal(size=X.shape))


@pytest.mark.parametrize("suffix", [".tif", ".ome.zarr", ".nii.gz", ".mrc", ".npy", ".png"])
@pytest.mark.parametrize("offset", [0, 100])
def test_counts_keep_their_mean(suffix, offset):
    save(f"a{suffix}", COUNTS + offset)
    (outcome,) = run_batch(f"a{suffix}", "out", "gaussian").done
    assert pixels(outcome.output).mean() - offset == pytest.approx(COUNTS.mean(), 0.03)
    assert "saved as float32" in outcome.message
    assert run_batch(f"a{suffix}", "out", "gaussian").skipped


def test_a_type_is_obeyed_and_a_format_without_fractions_refused():
    save("a.tif", COUNTS)
    assert "bias its means" in run_batch("a.tif", "b.png", "gaussian").failed[0].message
    assert run_batch("a.tif", "b.png", "gaussian", dtype="uint16").ok
    assert run_batch("a.tif", "c.tif", recipe=Recipe("gaussian", dtype="uint16")).ok
    assert pixels("c.tif").dtype == np.uint16
    run_batch(save("bright.tif", noisy()), "d.tif", "gaussian")
    run_batch("a.tif", "e.tif", recipe=Recipe.load("d.tif"), refit=True)
    assert (pixels("d.tif").dtype, pixels("e.tif").dtype) == (np.uint16, np.float32)


def phase_error(radians):
    return np.sqrt(np.mean(np.angle(np.exp(1j * (radians - PHASE))) ** 2))


@pytest.mark.parametrize("paired", [True, False])
@pytest.mark.parametrize(
    ("start", "turn", "dtype"),
    [
        (-np.pi, 2 * np.pi, "f4"),
        (0, 2 * np.pi, "f8"),
        (0, 4096, "u2"),
        (-4096, 8192, "i2"),
        (-180, 360, "f4"),
        (7, 1000, "i2"),
    ],
)
def test_phase_in_any_units(start, turn, dtype, paired):
    phase = start + (np.angle(SIGNAL) / (2 * np.pi) % 1) * turn
    save("in/sub-1_part-phase_T2starw.nii", (phase if dtype[0] == "f" else np.floor(phase)).astype(dtype))
    if paired:
        save("in/sub-1_part-mag_T2starw.nii", np.abs(SIGNAL).astype("f4"))
    summary = run_batch("in", "out", "nlm", removed="gone")
    assert ("together with its magnitude" if paired else "unit circle") in summary.done[-1].message
    result = np.squeeze(pixels("out/sub-1_part-phase_T2starw.nii"))
    assert result.dtype == dtype
    assert start - 1e-6 <= result.min() <= result.max() <= start + turn + 1e-6
    assert phase_error((result.astype(float) - start) * 2 * np.pi / turn) < 0.6 * phase_error(np.angle(SIGNAL))
    assert np.abs(pixels("gone/sub-1_part-phase_T2starw.nii")).max() < turn / 6
    assert io.read("gone/sub-1_part-phase_T2starw.nii")[0].recipe
    if paired:
        assert np.std(pixels("out/sub-1_part-mag_T2starw.nii") - 100) < 8
    assert len(run_batch("in", "out", "nlm").skipped) == 1 + paired


def test_the_air_around_a_lone_phase_does_not_count_as_its_noise():
    head, truth = np.hypot(Y - 32, X - 32) < 20, PHASE + 0.5 * (np.hypot(Y - 30, X - 35) < 2)
    signal = 300 * head * np.exp(1j * truth) + SIGNAL - 100 * np.exp(1j * PHASE)
    run_batch(save("a_ph.nii", np.angle(signal).astype("f4")), "b.nii", "nlm")
    before, after = (np.angle(np.exp(1j * (np.squeeze(pixels(name)) - truth))) for name in ("a_ph.nii", "b.nii"))
    assert np.std(after[head]) < 0.9 * np.std(before[head])
    assert abs(after[30, 35]) < 0.1


def test_a_pair_under_a_mask_and_its_recipe():
    for name, part in (
        ("a_real", SIGNAL.real),
        ("a_imaginary", SIGNAL.imag),
        ("b", abs(SIGNAL)),
        ("b_ph", np.angle(SIGNAL)),
    ):
        save(f"in/{name}.nii", part.astype("f4"))
    summary = run_batch("in", "out", "nlm", mask=save("mask.nii", (X < 30).astype("u1")))
    assert all("together with" in outcome.message for outcome in summary.done)
    for outcome in summary.done:
        before, after = (np.squeeze(pixels(path)) for path in (outcome.input, outcome.output))
        assert_array_equal(after[X >= 30], before[X >= 30])
    assert np.std((np.squeeze(pixels("out/a_real.nii")) - 100 * np.cos(PHASE))[X < 30]) < 8
    run_batch("in", "again", recipe=Recipe.load("out/b.nii"), mask="mask.nii")
    assert_array_equal(pixels("again/b_ph.nii"), pixels("out/b_ph.nii"))


def test_an_unwrapped_phase_is_an_ordinary_image():
    save("in/a_ph.nii", (PHASE + RNG(0).normal(0, 0.15, X.shape)).astype("f4"))
    run_batch("in", "out", "nlm")
    assert np.std(np.squeeze(pixels("out/a_ph.nii")) - PHASE) < 0.09


@pytest.mark.parametrize("suffix", [".npy", ".nii", ".ome.zarr"])
def test_a_complex_file(suffix):
    assert run_batch(save(f"a{suffix}", SIGNAL.astype("c8")), "out", "nlm", report_path="r.html").done
    assert np.std(np.squeeze(pixels(f"out/a{suffix}")) - 100 * np.exp(1j * PHASE)) < 11


def test_a_diffusion_series_goes_as_a_whole_unless_asked():
    save("dwi.nii", noisy(9, 2, size=(24, 24)), "TZYX")
    np.savetxt("dwi.bval", [[0] + [1000] * 8], "%d")
    (outcome,) = run_batch("dwi.nii", "a.nii").done
    assert outcome.recipe.along == "TZYX"
    assert "diffusion series" in outcome.message
    assert run_batch("dwi.nii", "b.nii", along="YX").done[0].recipe.along == "YX"
    assert run_batch("dwi.nii", "c.nii", "nlm").done[0].recipe.along == "YX"


def seeds(count):
    image = np.zeros((96, 96), np.uint16)
    image.flat[RNG(0).choice(image.size, count, replace=False)] = np.arange(1, count + 1)
    return image


@pytest.mark.parametrize("image", [expand_labels(seeds(300), 99), expand_labels(seeds(12), 4), seeds(40)])
def test_labels_are_never_filtered_unless_their_noise_is_named(image):
    save("a.tif", image)
    assert run_batch("a.tif", "out", "gaussian").copied
    assert Path("out/a.tif").read_bytes() == Path("a.tif").read_bytes()
    assert "label image" in run_batch("a.tif", "b.tif", "gaussian").failed[0].message
    assert run_batch("a.tif", "b.tif", "gaussian", sigma=1).done


@pytest.mark.parametrize("name", ["cell_ROI1.tif", "EdU_label.tif"])
@pytest.mark.parametrize("photons", [0.003, 0.05, 0.3, 2])
@pytest.mark.parametrize("offset", [0, 100])
def test_counts_are_no_labels_whatever_their_name(name, photons, offset):
    assert not is_label_image(Path(name), io.Record(offset + RNG(0).poisson(photons, (96, 96))))


def test_a_file_that_says_that_it_holds_labels():
    assert run_batch(save("a.tif", noisy(), labels=True), "out", "gaussian").copied


def test_side_files_are_set_aside(monkeypatch):
    def read(path, **how):
        if Path(path).name == "report.tif":
            raise io.errors.NoImageError("holds no image")
        return original(path, **how)

    original = io.read
    monkeypatch.setattr(io, "read", read)
    save("in/a.tif", noisy())
    save("in/more/report.tif", noisy())
    summary = run_batch("in", "out", "gaussian")
    assert (summary.ok, names("out"), len(summary.passed_over)) == (True, ["a.tif"], 1)


@pytest.mark.parametrize("suffix", [".tif", ".ome.zarr", ".nii.gz", ".npy"])
@pytest.mark.parametrize("later", [False, True])
def test_what_was_removed_and_the_result_add_up(suffix, later):
    image = noisy(3, 2)
    save("a.tif", image, "ZCYX", diffusion=True)
    if later:
        run_batch("a.tif", f"b{suffix}", "gaussian")
    for _ in range(2):
        assert run_batch("a.tif", f"b{suffix}", "gaussian", removed="gone.tif").ok
    run_batch("a.tif", "plain.tif", "gaussian")
    assert_allclose(pixels("plain.tif") + pixels("gone.tif"), image)
    assert not io.read("gone.tif")[0].diffusion
    assert run_batch("a.tif", "c.tif", "gaussian", removed="a.tif", overwrite=True).failed
    assert_array_equal(pixels("a.tif"), image)
