"""A result's check of itself."""

import warnings

import dask.array as da
import numpy as np
import pytest
import zarr
from instruments import cell
from scenes import normal, rms
from scipy import ndimage

import napari_nlmeans as nlm

SIGMA = 20
CLEAN = 500 + 400 * cell()
NOISY = np.round(CLEAN + SIGMA * normal(CLEAN.shape))
STRUCTURE = "Structure was removed"

# A factor on the true sigma, and what the check says to it.
told_sigmas = pytest.mark.parametrize(("factor", "words"), [(3, "too high"), (1 / 3, "too low"), (1, None)])


def doubts(image, *method, **options):
    """What `denoise` warns of, as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", nlm.DenoisingWarning)
        nlm.denoise(image, *method, **options)
    return " ".join(str(each.message) for each in caught if each.category is nlm.DenoisingWarning)


def assert_says(text, words):
    """Nothing at all for None, and else these words without their opposite."""
    if words is None:
        assert text == ""
    else:
        assert [fault for fault in ("too high", "too low") if fault in text] == [words]


@told_sigmas
@pytest.mark.parametrize("method", ["auto", "nlm"])
def test_a_wrong_sigma_is_named(method, factor, words):
    assert_says(doubts(NOISY, method, sigma=factor * SIGMA), words)


@told_sigmas
def test_a_wrong_model_is_named(factor, words):
    assert_says(doubts(NOISY, noise=nlm.NoiseModel(sigma=factor * SIGMA)), words)


@pytest.mark.parametrize("method", ["auto", "nlm"])
def test_a_blind_run_passes(method):
    assert doubts(NOISY, method) == ""


@pytest.mark.parametrize("strength", [0, 0.3])
def test_noise_that_is_left_on_purpose_is_no_fault(strength):
    assert doubts(NOISY, sigma=SIGMA, strength=strength) == ""


@pytest.mark.parametrize(("method", "strength"), [("auto", 10), ("nlm", 4)])
def test_too_much_strength_removes_structure(method, strength):
    text = doubts(NOISY, method, strength=strength)
    assert STRUCTURE in text
    assert "Lower the strength" in text


def test_a_wide_blur_removes_structure():
    text = doubts(NOISY, "gaussian", width=4)
    assert STRUCTURE in text
    assert "Lower width" in text


def test_the_warning_points_at_the_caller_and_the_result_still_comes():
    with pytest.warns(nlm.DenoisingWarning, match="too high") as caught:
        result = nlm.denoise(NOISY, sigma=3 * SIGMA)
    assert [each.filename for each in caught] == [__file__]
    assert rms(result - NOISY) > 0.9 * SIGMA


@told_sigmas
def test_whole_numbers(factor, words):
    assert_says(doubts(NOISY.astype(np.uint16), sigma=factor * SIGMA, dtype=np.uint16), words)


@told_sigmas
def test_a_result_in_zarr(factor, words):
    out = zarr.zeros(NOISY.shape, chunks=(64, 64), dtype="float32")
    assert_says(doubts(NOISY, sigma=factor * SIGMA, out=out), words)


@told_sigmas
def test_only_the_mask_is_judged(factor, words):
    mask = np.zeros(NOISY.shape, bool)
    mask[:, :110] = True
    louder_outside = np.where(mask, NOISY, CLEAN + 5 * SIGMA * normal(CLEAN.shape, 1))
    assert_says(doubts(louder_outside, sigma=factor * SIGMA, mask=mask), words)


@told_sigmas
def test_missing_pixels(factor, words):
    image = NOISY.copy()
    image[20:45, 90:130] = np.nan
    image[::37, ::41] = np.nan
    assert_says(doubts(image, sigma=factor * SIGMA), words)


@pytest.mark.parametrize(("factor", "words"), [(3, "too high"), (1 / 3, "too low")])
@pytest.mark.parametrize("wrong", [0, 1])
def test_the_channel_at_fault_is_named(wrong, factor, words):
    channels = CLEAN + SIGMA * normal((2, *CLEAN.shape))
    sigmas = [SIGMA, SIGMA]
    sigmas[wrong] *= factor
    text = doubts(channels, axes="CYX", sigma=sigmas)
    assert_says(text, words)
    assert text.startswith(f"Channel {wrong}: ")
    assert f"Channel {1 - wrong}" not in text


def test_a_dask_array_stays_lazy():
    reads = []

    def counted(block):
        reads.append(block.shape)
        return block

    image = da.from_array(NOISY, chunks=80).map_blocks(counted, meta=np.empty((0, 0)))
    with warnings.catch_warnings():
        warnings.simplefilter("error", nlm.DenoisingWarning)  # a check would find this sigma too high
        result = nlm.denoise(image, "nlm", sigma=3 * SIGMA)
    assert isinstance(result, da.Array)

    reads.clear()
    computed = result.compute()
    assert reads
    with pytest.warns(nlm.DenoisingWarning, match="too high"):
        expected = nlm.denoise(NOISY, "nlm", sigma=3 * SIGMA)
    np.testing.assert_allclose(computed, expected, atol=0.01)


def test_an_output_that_cannot_be_read_is_still_filled():
    class Sink:
        shape, dtype = (64, 64), np.dtype("float32")
        pixels = 0

        def __setitem__(self, box, values):
            self.pixels += values.size

    image = np.random.default_rng(0).normal(size=Sink.shape)
    assert nlm.denoise(image, "nlm", out=Sink()).pixels == image.size


def test_a_scan_is_told_of_lost_spots_as_any_image_is():
    from napari_nlmeans.core.quality.check import check_result
    from napari_nlmeans.core.threads.cancel import Cancel
    from napari_nlmeans.core.workbench import Settings, make_plan

    y, x = np.indices((192, 192))
    image = np.random.default_rng(0).normal(20 * np.exp(-((y % 16 - 8) ** 2 + (x % 16 - 8) ** 2) / 3), 5)
    plans = [make_plan(image, Settings("nlm", modality=modality)) for modality in (None, "MR")]
    widths = [check_result(plan, image, np.full_like(image, image.mean()), Cancel()).offered_width for plan in plans]
    assert widths[0] is not None
    assert widths[1] == widths[0]


def test_a_frame_that_goes_almost_whole_as_coarse_noise_is_doubted():
    grain = ndimage.zoom(normal((4, 64, 64)), (1, 3, 3))
    assert "coarse grain" in doubts(grain[0])
    assert "coarse grain" not in doubts(grain, axes="TYX")
    assert "coarse grain" not in doubts(grain[0] + np.linspace(0, 8, 192))
