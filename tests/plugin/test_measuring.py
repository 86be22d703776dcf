import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_nlmeans as nlm
from napari_nlmeans.core.noise.kinds import KINDS
from napari_nlmeans.core.noise.measure.estimators import ESTIMATORS
from napari_nlmeans.core.quality.metrics import METRICS
from napari_nlmeans.plugin import denoise_layer, panels
from napari_nlmeans.plugin.panels.add_noise import AddNoisePanel
from napari_nlmeans.plugin.panels.metric import MethodNoisePanel
from napari_nlmeans.plugin.panels.noise_model import NoiseModelPanel


def curves(plot):
    assert plot.visible
    return [item.getData()[1] for item in plot.item.listDataItems()]


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_plots_each_channel_along_the_stack(viewer, open_panel, press, name):
    sigmas = np.array([[5, 20], [10, 30], [15, 40]])
    noise = sigmas[..., None, None] * np.random.default_rng(0).standard_normal((3, 2, 64, 64))
    viewer.add_image(noise, axis_labels=tuple("TCYX"))
    panel = open_panel(getattr(panels, f"estimator_{name}"))
    assert press(panel).startswith("Sigma per channel")
    assert_array_equal(panel.sigma, nlm.estimate_sigma(noise, name, axes="TCYX"))
    assert_allclose(curves(panel.plot), sigmas.T, rtol=0.15)


def test_the_weak_texture_patches_avoid_texture(viewer, open_panel, press):
    image = np.random.default_rng(0).standard_normal((3, 64, 96))
    image[..., 48:] += 30 * np.sin(np.arange(48))
    viewer.add_image(image, scale=(2, 1, 1))
    panel = open_panel(panels.estimator_weak_texture)
    panel.patches.native.click()
    assert press(panel).startswith("Sigma")
    patches = viewer.layers[-1]
    assert tuple(patches.translate) == (2, 0, 0)
    assert patches.data[..., :44].mean() > 0.9 and not patches.data[..., 52:].any()


@pytest.mark.parametrize("name", METRICS)
def test_a_metric_shows_its_value_and_its_range(viewer, open_panel, press, pair, name):
    clean, noisy = pair(3, 48, 56)
    reference, _ = viewer.add_image(clean), viewer.add_image(noisy)
    panel, metric = open_panel(getattr(panels, f"metric_{name}")), METRICS[name]
    assert press(panel) == "Choose a layer under 'Reference'."
    panel.reference.layer.value = reference
    options = {"data_range": float(clean.max()) - float(clean.min())} if metric.needs_range else {}
    assert (f"Data range {np.ptp(clean):.6g}" in press(panel)) == metric.needs_range
    assert panel.score == pytest.approx(metric.function(clean, noisy, **options))
    assert_allclose(curves(panel.plot), [metric.function(clean, noisy, per_slice=True, **options)])
    assert not panel.reference.warning.visible


def test_the_ssim_map_with_a_given_range(viewer, open_panel, press, pair):
    clean, noisy = pair()
    reference, _ = viewer.add_image(clean), viewer.add_image(noisy)
    panel = open_panel(panels.metric_ssim)
    panel.reference.layer.value, panel.reference.range.value, panel.with_map.value = reference, "4095", True
    assert "Data range 4095, as given" in press(panel)
    assert_array_equal(viewer.layers[-1].data, nlm.ssim_map(clean, noisy, data_range=4095))
    panel.reference.layer.value = viewer.add_image(clean[:10])
    assert "has the shape (10, 56)" in press(panel)


def test_the_noisy_source_is_no_reference(viewer, open_panel, pair):
    noisy = viewer.add_image(pair()[1])
    viewer.add_layer(denoise_layer(noisy, "nlm"))
    panel = open_panel(panels.metric_psnr)
    panel.reference.layer.value = noisy
    assert panel.reference.warning.visible
    assert "measures change, not quality" in panel.reference.warning.value


def test_method_noise_tells_when_structure_went(viewer, open_panel, press, pair):
    noisy = viewer.add_image(pair(2, 48, 56)[1])
    with pytest.warns(nlm.DenoisingWarning, match="Structure was removed"):
        result = viewer.add_layer(denoise_layer(noisy, "nlm", h=500))
    panel = open_panel(MethodNoisePanel)
    assert (panel.inputs.layer.value, panel.result.value) == (noisy, result)
    assert press(panel).startswith("Structure was removed")
    assert_allclose(viewer.layers[-1].data, noisy.data - result.data, atol=1e-3)
    assert (curves(panel.plot)[0] > 110).all()


def test_the_noise_model_is_plotted_and_handed_over(viewer, open_panel, fast, press):
    clean = np.tile(np.linspace(110, 900, 128), (128, 1))
    layer = viewer.add_image(nlm.add_noise(clean, nlm.NoiseModel("poisson_gaussian", 2, 3, 100), seed=0))
    other = viewer.add_image(clean)
    panel = open_panel(NoiseModelPanel)
    panel.inputs.layer.value = layer
    assert press(panel).startswith("Photon")
    measured, line = curves(panel.variance_plot)
    assert measured.max() == pytest.approx(line.max(), rel=0.3)
    assert [curve[0] for curve in curves(panel.correlation_plot)] == [1, 1]
    panel.kind.value = "gaussian"
    press(panel)
    panel.use_button.native.click()
    press(fast)
    assert_array_equal(viewer.layers[-1].data, nlm.denoise(layer.data, "nlm", noise=panel.fits[0].model))
    fast.inputs.layer.value = other
    assert fast.inputs.noise.kind.value == "auto"


def test_a_varying_level_becomes_a_layer(viewer, open_panel, press):
    viewer.add_image(np.linspace(5, 30, 256) * np.random.default_rng(0).standard_normal((256, 256)))
    panel = open_panel(NoiseModelPanel)
    panel.varying.native.click()
    assert "varying across the image" in press(panel)
    level = viewer.layers[-1].data
    assert level[:, -20:].mean() > 2 * level[:, :20].mean()
    panel.use_button.native.click()
    assert panel.status.value == "Open the Denoise panel first."


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "curve"])
def test_adding_noise(viewer, open_panel, press, pair, kind):
    clean = viewer.add_image(pair()[0], scale=(2, 2)).data
    panel = open_panel(AddNoisePanel)
    panel.kind.value, panel.seed.value = kind, "7"
    press(panel)
    amounts = {"poisson_gaussian": {"gain": 2, "sigma": 2}, "speckle": {"sigma": 0.2}, "impulse": {"impulse": 0.05}}
    model = nlm.NoiseModel(kind, **amounts.get(kind, {"sigma": 25}))
    assert_array_equal(viewer.layers[-1].data, nlm.add_noise(clean, model, seed=7))
    assert tuple(viewer.layers[-1].scale) == (2, 2)
