"""The check, stripes, cameras and modalities in the panels."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from stacks import camera_frame, pixels, save, striped, with_hot_pixels

import napari_nlmeans as nlm
from napari_nlmeans.core.arrays.reading import read
from napari_nlmeans.core.job import job as core_job
from napari_nlmeans.core.quality.findings import Finding
from napari_nlmeans.core.threads.cancel import Cancel
from napari_nlmeans.core.workbench import Fit, Verdict, region
from napari_nlmeans.plugin import denoise_layer
from napari_nlmeans.plugin.layers.axes import FILE_KEY
from napari_nlmeans.plugin.layers.source import Source
from napari_nlmeans.plugin.panels.add_noise import AddNoisePanel
from napari_nlmeans.plugin.panels.batch import BatchPanel
from napari_nlmeans.plugin.panels.noise_model import NoiseModelPanel
from napari_nlmeans.plugin.panels.tune import TunePanel
from napari_nlmeans.plugin.work.job import Choice, Job, Noise
from napari_nlmeans.plugin.work.quality import Judge

FRAME, MAPS = camera_frame()
CAMERA = nlm.NoiseModel.from_camera(*MAPS)


class TooBright(Finding):
    def words(self, controls):
        return f"Too bright. {controls.measure_noise}."


@pytest.fixture
def doubt_bright_results(monkeypatch):
    def check(plan, image, result, *_):
        is_bright = read(result, plan.layout.everything).mean() > 5000
        return Verdict((TooBright(),) if is_bright else ())

    monkeypatch.setattr(core_job, "check_result", check)


def choose_camera(viewer, fields):
    fields.kind.value = "camera"
    for field, values in zip((fields.camera.offset, fields.camera.gain, fields.camera.variance), MAPS, strict=True):
        field.layer.value = viewer.add_image(values, name=field.label)


@pytest.mark.parametrize("streamed", [False, True])
def test_a_warning_shows_until_a_run_passes(viewer, fast, press, pair, doubt_bright_results, streamed, tmp_path):
    layer = viewer.add_image(pair(32, 300)[1] + 9000)
    if streamed:
        fast.zarr.box.value = str(tmp_path / "result.ome.zarr")
    status = press(fast)
    assert status.startswith("Done") and "nothing wrong" not in status
    assert len(viewer.layers) == 2
    assert fast.warning.visible and fast.warning.value.startswith("Too bright. Set Noise to Automatic.")
    layer.data = pair()[1]
    assert "found nothing wrong" in press(fast)
    assert not fast.warning.visible


def test_a_warning_names_its_layer(viewer, fast, press, pair, doubt_bright_results):
    viewer.add_image(pair()[1] + 9000, name="bright")
    viewer.add_image(pair()[1], name="dim")
    viewer.layers.select_all()
    press(fast)
    assert fast.warning.value.startswith("bright: Too bright") and "dim" not in fast.warning.value
    assert len(viewer.layers) == 4


def test_a_check_that_breaks_down_leaves_the_layer(viewer, fast, press, pair, monkeypatch):
    monkeypatch.setattr(core_job, "check_result", lambda *_: 1 / 0)
    viewer.add_image(pair()[1])
    assert press(fast).startswith("Done")
    assert "could not be checked" in fast.warning.value and len(viewer.layers) == 2


def test_the_batch_panel_warns_and_takes_a_camera_beside_a_recipe(
    viewer, open_panel, press, doubt_bright_results, tmp_path
):
    panel = open_panel(BatchPanel)
    for name, frame in (("dim.tif", FRAME), ("bright.tif", FRAME + 9000)):
        panel.files.addItem(str(save(tmp_path / name, frame)))
    nlm.Recipe.fit(FRAME, "nlm", noise=CAMERA).save(tmp_path / "recipe.json")
    panel.output.box.value, panel.recipe.box.value = str(tmp_path / "out"), str(tmp_path / "recipe.json")
    panel.refit.value = False
    assert "Failed" in press(panel) and "Calibrated camera" in panel.log.toPlainText()
    choose_camera(viewer, panel.noise)
    assert press(panel) == "2 denoised, 0 already done."
    assert panel.warning.value == "Warning for bright.tif: Too bright. Set Noise to Automatic."
    assert "Warning: Too bright." in panel.log.toPlainText()
    assert_array_equal(pixels(tmp_path / "out/dim.tif"), nlm.denoise(FRAME, "nlm", noise=CAMERA))


def test_stripes_can_be_kept(viewer, fast, press):
    layer, model = viewer.add_image(striped()), nlm.NoiseModel(sigma=10, column_stripes=4)
    fast.inputs.noise.put(Noise(model=nlm.ChannelNoise([model])))
    fast.inputs.noise.keep_stripes.value = True
    press(fast)
    kept = viewer.layers[-1]
    assert_array_equal(kept.data, denoise_layer(layer, "nlm", noise=model, keep_stripes=True).data)
    assert not np.array_equal(kept.data, denoise_layer(layer, "nlm", noise=model).data)
    fast.inputs.noise.put(Noise())
    fast.follow(nlm.Recipe.from_dict(kept.metadata["napari_nlmeans"]))
    assert fast.inputs.noise.keep_stripes.value


def test_a_camera_is_numbers_or_layers(viewer, fast, press):
    viewer.add_image(FRAME)
    noise, camera = fast.inputs.noise, fast.inputs.noise.camera
    noise.kind.value = "camera"
    assert "camera's offset" in press(fast)
    camera.offset.box.value, camera.gain.box.value, camera.variance.box.value = "100", "2", "5"
    press(fast)
    assert_array_equal(viewer.layers[-1].data, nlm.denoise(FRAME, "nlm", noise=nlm.NoiseModel.from_camera(100, 2, 5)))

    choose_camera(viewer, noise)
    fast.inputs.layer.value = viewer.layers[0]
    press(fast)
    first = viewer.layers[-1]
    assert_array_equal(first.data, nlm.denoise(FRAME, "nlm", noise=CAMERA))

    noise.kind.value = "auto"
    fast.follow(nlm.Recipe.from_dict(first.metadata["napari_nlmeans"]))
    assert "camera's maps" in fast.status.value and noise.camera.visible
    assert press(fast).startswith("Done")
    assert_array_equal(viewer.layers[-1].data, first.data)


def test_tune_hands_its_camera_over(viewer, fast, open_panel, press):
    layer, tune = viewer.add_image(FRAME), open_panel(TunePanel)
    choose_camera(viewer, tune.inputs.noise)
    tune.inputs.layer.value = layer
    assert press(tune).startswith("The least error")
    tune.use_button.native.click()
    assert fast.inputs.job().noise.argument() == CAMERA


_WHITE = nlm.NoiseModel(sigma=12)


@pytest.mark.parametrize(
    "model",
    [
        CAMERA,
        replace(_WHITE, uneven=0.2),
        replace(_WHITE, enlarged=2),
        replace(_WHITE, grey=True),
        replace(_WHITE, colours=[nlm.NoiseModel(sigma=sigma) for sigma in (11, 12, 13)]),
        replace(_WHITE, row_stripes=2, column_stripes=2),
        nlm.NoiseModel("curve", curve=[(140, 85), (220, 245)]),
    ],
    ids=["camera", "uneven", "enlarged", "grey", "colours", "stripes", "curve"],
)
def test_a_crop_has_a_full_runs_pixels_and_finite_scores(viewer, model):
    rgb = model.grey or bool(model.colours)
    source = Source.of(viewer.add_image(np.dstack([FRAME] * 3) if rgb else FRAME, rgb=rgb))
    job, cancel = Job(source, noise=Noise(model=model)), Cancel()
    box = (slice(9, 57), slice(14, 66), *source.layout.everything[2:])
    plan = job.plan(Choice("nlm"), cancel)
    crop = region(plan, source.array, box)
    np.testing.assert_allclose(crop, region(plan, source.array, source.layout.everything)[box], rtol=1e-4)
    scores = Judge(job, box, None, cancel).scores(plan, crop, 0)
    assert np.isfinite(list(scores.values())).all(), scores
    assert 0.5 < scores["Removed"] < 1.5, scores


def test_a_scan_keeps_its_bright_voxels(viewer, fast, open_panel, press, tmp_path):
    (layer,) = viewer.open(save(tmp_path / "scan.nii", with_hot_pixels()), plugin="napari-nlmeans")
    press(fast)
    for result in (viewer.layers[-1], denoise_layer(layer, "nlm")):
        assert Source.of(result).modality == "SCAN"
        assert not result.metadata["napari_nlmeans"]["noise"][0]["hot_pixels"]
    panel = open_panel(NoiseModelPanel)
    press(panel)
    assert not panel.fits[0].model.hot_pixels
    del layer.metadata[FILE_KEY]  # as from another reader
    assert Source.of(layer).modality == "SCAN"


def test_curves_and_colours_are_plotted_but_not_added(viewer, open_panel):
    assert "curve" not in open_panel(AddNoisePanel).kind.choices
    panel = open_panel(NoiseModelPanel)
    assert "curve" in panel.kind.choices
    curve = nlm.NoiseModel("curve", curve=[(0, 100), (255, 25)])
    for model, names in ((curve, ["Model"]), (replace(curve, colours=[curve] * 3), ["Red", "Green", "Blue"])):
        panel.fits = [Fit(model, np.array([0.0, 255.0]), np.array([99.0, 26.0]))]
        panel.channel.offer([("0", 0)])
        panel._plot()
        assert [label.text for _, label in panel.variance_plot._legend.items] == ["Measured", *names]
        assert panel.variance_plot.item.listDataItems()[-1].yData[[0, -1]].tolist() == [100, 25]
