import errno
import os
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from stacks import names, noisy, pixels, save

import napari_nlmeans as nlm
from napari_nlmeans import Recipe, io
from napari_nlmeans.batch import run_batch
from napari_nlmeans.io import reading
from napari_nlmeans.io.formats.tiff import writer as tiff_writer


def run(inputs, output="out", **settings):
    return run_batch(inputs, output, "nlm", **settings)


def statuses(summary):
    return [outcome.status for outcome in summary.outcomes]


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".ome.zarr", ".nii.gz", ".mrc"])
def test_the_file_gives_axes_spacing_and_type_and_gets_the_recipe(suffix, lazy, monkeypatch):
    if lazy:
        monkeypatch.setattr(reading, "SMALL_BYTES", 0)
    image = noisy(6)
    save(f"a{suffix}", image, "ZYX", spacing=(0.25, 0.125, 0.125), units=("micrometer",) * 3)
    assert run(f"a{suffix}", along="ZYX").ok
    (result,) = io.read(f"out/a{suffix}")
    assert_array_equal(result.array, nlm.denoise(image, "nlm", axes="ZYX", along="ZYX", spacing=(2, 1, 1), dtype="u2"))
    assert (result.axes, result.spacing, result.dtype) == ("ZYX", (0.25, 0.125, 0.125), np.uint16)
    assert_array_equal(Recipe.load(f"out/a{suffix}").apply(image), result.array)


def test_a_single_volume_among_series_is_searched_in_3d():
    save("anatomy.nii.gz", noisy(6), "ZYX")
    save("diffusion.nii.gz", np.stack([noisy(6)] * 4), "TZYX")
    save("unnamed.npy", noisy(6), "QYX")
    summary = run_batch(["anatomy.nii.gz", "diffusion.nii.gz", "unnamed.npy"], "out", "low_rank", along="TZYX")
    assert [sorted(outcome.recipe.along) for outcome in summary.done] == [sorted("ZYX"), sorted("TZYX")]
    assert [outcome.name for outcome in summary.failed] == ["unnamed.npy"]


@pytest.mark.parametrize("along", ["TYX", "ZYX"])
def test_the_search_names_a_stack_that_its_file_does_not(along):
    tifffile.imwrite("a.tif", noisy(6))
    assert run("a.tif", along=along).ok
    assert io.read("out/a.tif")[0].axes == along


def test_lengths_in_different_units_are_compared_in_one():
    save("a.ome.zarr", noisy(4), "ZYX", spacing=(0.3, 100, 100), units=("micrometer", "nanometer", "nanometer"))
    assert run("a.ome.zarr", along="ZYX").done[0].recipe.spacing == pytest.approx((300, 100, 100))


def test_named_axes_are_written_without_the_old_axis_step():
    save("a.tif", noisy(4), "ZYX", spacing=(2, 1, 1), units=("micrometer",) * 3)
    run("a.tif", axes="tyx")
    (result,) = io.read("out/a.tif")
    assert (result.axes, result.spacing) == ("TYX", (None, 1, 1))


def test_named_axes_turn_neither_the_result_nor_the_mask():
    image, mask = noisy(6), np.zeros((6, 40, 48), np.uint8)
    mask[2] = 1
    for name, array in (("a.nii", image), ("mask.nii", mask)):
        nibabel.save(nibabel.Nifti1Image(array, np.diag([3.0, 1, 1, 1])), name)
    run("a.nii", axes="ZYX", mask="mask.nii")
    result = nibabel.load("out/a.nii")
    assert_array_equal(result.dataobj, nlm.denoise(image, "nlm", axes="ZYX", mask=mask, dtype="uint16"))
    assert_array_equal(result.affine, np.diag([3.0, 1, 1, 1]))
    nibabel.save(nibabel.load("mask.nii").slicer[::-1], "mirrored.nii")
    assert "different orientations" in run("a.nii", "other", mask="mirrored.nii").outcomes[0].message
    tifffile.imwrite("b.tif", noisy(2, 5))
    run("b.tif", axes="CZYX")
    assert tifffile.imread("out/b.tif").shape == (2, 5, 40, 48)


def test_alpha_passes_through():
    image = np.moveaxis(noisy(4, dtype=np.uint8), 0, -1)
    run(save("a.png", image, "YXS", alpha=True))
    result = pixels("out/a.png")
    assert_array_equal(result[..., 3], image[..., 3])
    assert result[:, :16, :3].std() < 5


def test_formats_of_results():
    save("a.png", noisy(dtype=np.uint8))
    run("a.png", dtype="float32")
    run("a.png", suffix="OME.zarr")
    assert names("out") == ["a.ome.zarr", "a.tif"]
    assert "PNG holds uint8 or uint16" in run("a.png", "b.png", dtype="float32").failed[0].message


def test_a_mask_file_is_matched_by_its_axes():
    image, mask = noisy(3, 3), np.zeros((3, 40, 48), np.uint8)
    mask[1] = 1
    run(save("a.tif", image, "ZCYX"), mask=save("mask.tif", mask, "CYX"))
    assert (pixels("out/a.tif") != image).any((0, 2, 3)).tolist() == [False, True, False]


def test_bad_files_are_named_and_stop_nothing():
    for name in ("in/a1.tif", "in/a2.tif", "in/a3.tif", "in/deep/b.png"):
        save(name, noisy())
    Path("in/a2.tif").write_bytes(Path("in/a2.tif").read_bytes()[:900])
    Path("in/notes.txt").write_text("not an image")
    Path("in/._a1.tif").write_text("left by macOS")
    np.save("in/dates.npy", np.ones((8, 8), "datetime64[s]"))
    Path("empty").mkdir()
    seen = []
    summary = run(["in", "absent.tif", "empty"], report=seen.append)
    assert names("out") == ["in/a1.tif", "in/a3.tif", "in/deep/b.png"]
    assert [outcome.input.name for outcome in summary.failed] == ["a2.tif", "dates.npy", "absent.tif", "empty"]
    assert all(
        word in summary.describe() for word in ("3 denoised", "4 failed", "a2.tif", "datetime64", "No such file")
    )
    assert tuple(seen) == summary.outcomes
    assert not summary.ok


def test_numbered_slices_are_stacked_only_when_something_says_so():
    for z in range(3):
        save(f"in/z{z}.tif", noisy(seed=z))
    run("in", "each")
    run("in", "one.tif")
    run("in", "deep", along="ZYX")
    run("in", "told", stack=True)
    assert names("each") == ["z0.tif", "z1.tif", "z2.tif"]
    assert pixels("one.tif").shape == pixels("deep/in.tif").shape == pixels("told/in.tif").shape == (3, 40, 48)


def test_equal_names_are_set_apart():
    inputs = [save(name, noisy(seed=i)) for i, name in enumerate(["a/x.tif", "b/X.tif", "a/y.tif", "a/y.png"])]
    assert statuses(run([*inputs, "a/../a/x.tif"])) == ["done"] * 4
    assert names("out") == ["a_x.tif", "b_X.tif", "y_png.png", "y_tif.tif"]
    assert statuses(run(inputs[::-1])) == ["skipped"] * 4


def test_patterns_are_expanded_unless_they_are_a_name():
    for name in ("a.tif", "b.tif", "[a].tif"):
        save(name, noisy())
    assert [outcome.input.name for outcome in run(["?.tif", "[a].tif"]).done] == ["a.tif", "b.tif", "[a].tif"]


def test_every_series_gets_a_file():
    with tifffile.TiffWriter("plate.ome.tif") as file:
        for seed, name in enumerate(("A/1", "../B")):
            file.write(noisy(seed=seed), metadata={"axes": "YX", "Name": name})
    assert [outcome.series for outcome in run("plate.ome.tif", "out/r.tif").done] == ["A/1", "../B"]
    assert names("out") == ["r_s1_A_1.tif", "r_s2_B.tif"]
    assert_array_equal(pixels("out/r_s2_B.tif"), nlm.denoise(noisy(seed=1), "nlm", dtype="uint16"))


@pytest.mark.parametrize("suffix", [".tif", ".png", ".ome.zarr", ".npy"])
def test_a_second_run_does_only_what_is_missing(suffix):
    save("in/a.tif", noisy())
    run("in", "in/out", suffix=suffix)
    save("in/b.tif", noisy(seed=1))
    assert statuses(run("in", "in/out", suffix=suffix, threads=1)) == ["skipped", "done"]
    assert statuses(run("in", "in/out", suffix=suffix, overwrite=True)) == ["done", "done"]


def test_an_output_of_another_job_is_neither_replaced_nor_taken_for_done():
    run(save("a.tif", noisy()))
    before = Path("out/a.tif").read_bytes()
    other_settings, other_image = run("a.tif", strength=2), run(save("elsewhere/a.tif", noisy(seed=1)))
    assert all("overwrite=True" in summary.failed[0].message for summary in (other_settings, other_image))
    assert Path("out/a.tif").read_bytes() == before


def test_inputs_are_never_overwritten():
    for name in ("a.tif", "b.tif", "mask.tif", "z.ome.zarr", "slices/z0.tif", "slices/z1.tif"):
        save(name, noisy())
    os.link("a.tif", "link.tif")
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    for inputs, output in [
        ("a.tif", "a.tif"),
        ("a.tif", "link.tif"),
        ("a.tif", "mask.tif"),
        (["a.tif", "b.tif"], "."),
        ("z.ome.zarr", "z.ome.zarr"),
        ("z.ome.zarr", "z.ome.zarr/0/r.tif"),
        ("z.ome.zarr/0", "z.ome.zarr"),
        ("slices", "slices/z1.tif"),
    ]:
        summary = run(inputs, output, mask="mask.tif", overwrite=True)
        assert all("input" in outcome.message and outcome.status == "failed" for outcome in summary.outcomes)
    with pytest.raises(ValueError, match="is an input"):
        run("slices", "slices/", overwrite=True)
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before


@pytest.mark.parametrize(
    ("output", "settings", "message"),
    [
        ("r.tif", {}, "there are 2 inputs"),
        ("r.jpg", {}, "cannot write this format"),
        ("out", {"suffix": ".jpg"}, "cannot be written"),
        ("out", {"patch_size": 4}, "odd"),
        ("out", {"size": 3}, "no parameter 'size'"),
        ("out", {"strength": -1}, "strength"),
        ("out", {"noise": "pink"}, "Unknown kind"),
        ("out", {"dtype": "bool"}, "integer, float or complex"),
        ("out", {"threads": 0}, "threads"),
        ("out", {"refit": True}, "no recipe"),
        ("out", {"mask": "absent.tif"}, "absent.tif"),
    ],
)
def test_bad_settings_are_refused_before_any_file(output, settings, message):
    with pytest.raises((ValueError, TypeError, OSError), match=message):
        run([save("a.tif", noisy()), save("b.tif", noisy())], output, **settings)
    assert names(".") == ["a.tif", "b.tif"]


def test_a_recipe_on_other_files():
    recipe = Recipe.fit(noisy(4), "nlm", axes="TYX", along="TYX", sigma=3)
    save("a.tif", noisy(5), "ZYX")  # as ImageJ labels a time-lapse
    kept, fitted = (
        run_batch("a.tif", f"{refit}", recipe=recipe, refit=refit).done[0].recipe for refit in (False, True)
    )
    assert (kept.axes, kept.dtype, kept.noise) == ("TYX", "float32", recipe.noise)
    assert fitted.noise[0].variance(140) == pytest.approx(100, rel=0.3)


@pytest.mark.parametrize("depth", [12, 40])
def test_a_recipe_made_on_the_same_image_in_another_order(depth):
    """napari shows a NIfTI as ZYX. A cube's shape does not tell the two apart."""
    image = noisy(depth, size=(40, 40))
    noise = nlm.NoiseModel(
        sigma=10, trends=({"axis": -3, "size": depth, "positions": (0, depth), "factors": (0.2, 2)},)
    )
    recipe = Recipe.fit(image, "nlm", axes="ZYX", noise=noise)
    run_batch(save("a.nii", image.T, "XYZ"), "out", recipe=recipe)
    assert_array_equal(pixels("out/a.nii").T, recipe.apply(image))


def test_progress_covers_the_batch():
    calls = []
    inputs = [save("a.tif", noisy(3)), "absent.tif", save("b.tif", noisy())]
    run(inputs, threads=1, progress=lambda *call: calls.append(call))
    shares = [done / total for done, total in calls]
    assert shares == sorted(shares)
    assert (shares[0], shares[-1]) == (0, 1)
    assert any(0 < share < 1 / 3 for share in shares)


@pytest.mark.parametrize("suffix", [".tif", ".ome.zarr"])
@pytest.mark.parametrize("late", [False, True])
def test_the_callback_cancels_and_only_whole_outputs_stay(suffix, late):
    """A ValueError, which from a file would be noted and passed over. Late is while the pixels become the file."""
    calls = []

    def progress(done, total):
        if done / total > 0.99 if late else any(Path("out").glob(".b*")):
            calls.append(done)
            if len(calls) > late:
                raise ValueError("cancelled")

    inputs = [save(name, noisy(size=(40, 300))) for name in ("a.tif", "b.tif")]
    with pytest.raises(ValueError, match="cancelled"):
        run(inputs, suffix=suffix, threads=1, progress=progress)
    assert names("out") == [f"a{suffix}"]


def test_a_full_disk_leaves_nothing_and_the_next_run_mends_it(monkeypatch):
    def full(path, record):
        path.write_bytes(b"II*\0")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    inputs = [save("a.tif", noisy()), save("b.png", noisy())]
    with monkeypatch.context() as patch:
        patch.setattr(tiff_writer, "save", full)
        assert "a.tif: No space left" in run(inputs).failed[0].message
    assert names("out") == ["b.png"]
    assert statuses(run(inputs)) == ["done", "skipped"]


REAL_FILES = (
    "dicom_multiframe/emri_small.dcm",
    "dicom_series_ct_tiny",
    "imagej/xy_float__h2b_bg_corr.tif",
    "imagej/xy_rgb__cells.tif",
    "imagej/xyzc_16bit__spots.tif",
    "mrc/EMD-3197.map",
    "nifti/anatomical.nii",
    "nifti/functional.nii",
    "ome_tiff/4D-series.ome.tif",
    "ome_zarr/test_ngff_image_v04.ome.zarr.zip",
    "ome_zarr/test_ngff_image_v05.ome.zarr.zip",
    "png/basn0g16.png",
    "png/basn2c16.png",
    "png/basn3p08.png",
    "png/basn6a08.png",
)


def test_real_files_of_every_format(data):
    inputs = [data / "formats" / name for name in REAL_FILES]
    summary = run(inputs)
    assert summary.ok, summary.describe()
    assert [Path(outcome.input) for outcome in summary.done] == inputs
    for outcome in summary.done:
        (before,), (after,) = io.read(outcome.input), io.read(outcome.output)
        dtype = "float32" if "saved as float32" in outcome.message else before.dtype.name
        assert (after.shape, after.axes, after.dtype.name) == (before.shape, before.axes, dtype)
        assert after.spacing == pytest.approx(before.spacing)
    assert len(run(inputs).skipped) == len(inputs)
