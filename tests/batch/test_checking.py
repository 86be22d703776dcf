import numpy as np
import pytest
from numpy.testing import assert_array_equal
from stacks import noisy, pixels, save

import napari_nlmeans as nlm
from napari_nlmeans.batch import run_batch
from napari_nlmeans.core.arrays.reading import read
from napari_nlmeans.core.job import job
from napari_nlmeans.core.workbench import Verdict


def test_a_doubtful_result_is_written_with_its_warning():
    save("a.tif", noisy())
    summary = run_batch("a.tif", "b.tif", "nlm", noise=nlm.NoiseModel(sigma=10, doubt="It is odd."))
    (outcome,) = summary.warned
    assert summary.ok and summary.done == [outcome]
    assert outcome.warnings == ("It is odd.",)
    assert outcome.describe().endswith(" Warning: It is odd.")
    assert (
        summary.describe() == "1 denoised (1 with a warning), 0 already done, 0 failed:\n  a.tif: Warning: It is odd."
    )
    assert pixels("b.tif").shape == noisy().shape


@pytest.mark.parametrize("suffix", [".tif", ".ome.zarr", ".nii.gz", ".mrc", ".npy"])
def test_the_check_reads_the_result_from_disk_with_the_inputs_axes(suffix, monkeypatch):
    seen = []

    def look(plan, image, result, *_):
        seen.append((isinstance(result, np.ndarray), np.array(read(result, plan.layout.everything))))
        return Verdict()

    monkeypatch.setattr(job, "check_result", look)
    save("a.tif", noisy(3).transpose(2, 1, 0), "XYZ")
    summary = run_batch("a.tif", f"b{suffix}", "nlm")
    assert summary.ok and not summary.warned
    ((in_memory, checked),) = seen
    assert not in_memory
    assert_array_equal(checked, pixels(f"b{suffix}"))


def test_a_check_that_breaks_down_loses_no_result(monkeypatch):
    def broken(*_):
        raise RuntimeError("no luck")

    monkeypatch.setattr(job, "check_result", broken)
    save("a.tif", noisy())
    (outcome,) = run_batch("a.tif", "b.tif", "nlm").done
    assert "could not be checked" in outcome.warnings[0] and "no luck" in outcome.warnings[0]
    assert_array_equal(pixels("b.tif"), nlm.denoise(noisy(), "nlm", dtype="uint16"))
