import dask.array as da
import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import napari_nlmeans as nlm
from napari_nlmeans.core.arrays import limits
from napari_nlmeans.core.arrays.axes import own_axes

pytestmark = pytest.mark.filterwarnings("ignore::napari_nlmeans.DenoisingWarning")
Y, X = np.indices((40, 48))
WAVE = 100 * np.exp(0.15j * X)


def with_noise(truth, seed=0):
    rng = np.random.default_rng(seed)
    return (truth + 20 * (rng.normal(size=truth.shape) + 1j * rng.normal(size=truth.shape))).astype(np.complex64)


def error(image):
    return np.sqrt(np.mean(np.abs(image - WAVE) ** 2) / 2)


@pytest.mark.parametrize("method", nlm.methods())
def test_complex_in_complex_out(method):
    image = with_noise(np.broadcast_to(WAVE, (10, 40, 48)) if method == "low_rank" else WAVE)
    result = nlm.denoise(image, method, **({"axes": "TYX", "along": "TYX"} if method == "low_rank" else {}))
    assert (result.dtype, result.shape) == (np.complex64, image.shape)
    assert error(result) < 12


@pytest.mark.parametrize("along", ["ZYX", "TYX"])
def test_complex_stacks_have_one_noise_and_a_recipe(along):
    image = with_noise(np.broadcast_to(WAVE, (8, 40, 48)))
    recipe = nlm.Recipe.from_json(nlm.Recipe.fit(image, "nlm", axes=along, along=along, spacing=(2, 1, 1)).to_json())
    (model,) = recipe.noise
    assert (recipe.axes, recipe.shape, model.kind, model.colours) == (along, image.shape, "gaussian", ())
    assert model.sigma == pytest.approx(20, 0.1)
    assert_array_equal(recipe.apply(image), nlm.denoise(image, "nlm", axes=along, along=along, spacing=(2, 1, 1)))
    assert error(recipe.apply(image)) < 8


def test_complex_lazy_masked_and_streamed():
    image, mask = with_noise(WAVE), X < 30
    image[5, 5] = np.nan
    expected = nlm.denoise(image, "nlm", mask=mask)
    assert_array_equal(expected[~mask], image[~mask])
    assert np.isnan(expected).sum() == 1
    assert_allclose(nlm.denoise(da.from_array(image, 20), "nlm", mask=mask).compute(), expected, atol=1e-2)
    for out in (np.zeros(image.shape[::-1], np.complex64).T, zarr.zeros(image.shape, chunks=(16, 16), dtype="c8")):
        assert nlm.denoise(zarr.array(image), "nlm", mask=mask, out=out) is out
        assert_allclose(out[:], expected, atol=1e-2)
    with pytest.raises(TypeError, match="complex type"):
        nlm.denoise(image, "nlm", out=np.zeros(image.shape))


@pytest.mark.parametrize(("axes", "at"), [("ZYX", 1), ("ZYX", 2), ("XYZ", 1)])
def test_the_plane_of_an_upright_scan(axes, at):
    flat = with_noise(WAVE).real
    upright = np.expand_dims(flat.T if axes == "XYZ" else flat, at)
    for result in (nlm.denoise(upright, "nlm", axes=axes), nlm.Recipe.fit(flat, "nlm").apply(upright, axes=axes)):
        result = np.squeeze(result).T if axes == "XYZ" else np.squeeze(result)
        assert np.std(result - WAVE.real) < 1.1 * np.std(nlm.denoise(flat, "nlm") - WAVE.real)


class DataArray:
    """As much of xarray's as is used."""

    __module__ = "xarray.core.dataarray"

    def __init__(self, data, dims):
        self.data, self.dims, self.dtype = data, dims, data.dtype


@pytest.mark.parametrize(
    ("dims", "axes"),
    [("y x channel", "YXC"), ("Time dim_1 dim_2", "TYX"), ("X Y position", "XYQ"), ("dim_0 dim_1 dim_2", None)],
)
def test_the_dimensions_of_an_xarray_name_the_axes(dims, axes):
    image = DataArray(np.dstack([with_noise(WAVE, seed).real for seed in range(3)]), dims.split())
    assert own_axes(image) == axes
    assert_array_equal(nlm.denoise(image, "gaussian"), nlm.denoise(image.data, "gaussian", axes=axes))
    assert nlm.Recipe.fit(image, "gaussian").axes == (axes or "YXS")


@pytest.mark.parametrize("method", ["nlm", "auto", "gaussian"])
@pytest.mark.parametrize("scale", [1e-200, 1e-70, np.float32(1e-30), np.float32(1e35), 1e70, 1e200])
def test_extreme_values_are_denoised_or_refused(scale, method):
    image = with_noise(WAVE).real.astype(type(scale)) * scale
    if not 1e-100 < float(scale) < 1e100:
        with pytest.raises(ValueError, match="Rescale"):
            nlm.denoise(image, method)
    else:
        assert np.std(nlm.denoise(image, method) / scale - WAVE.real) < 12


@pytest.mark.parametrize("model", [{"gain": 1e-300}, {"gain": 1e-30}, {"gain": 1, "offset": -1e300}], ids=str)
def test_extreme_models_are_refused(model):
    with pytest.raises(ValueError, match=r"gain|offset"):
        nlm.denoise(WAVE.real, "nlm", noise=nlm.NoiseModel("poisson_gaussian", 20, **model))


@pytest.mark.parametrize(
    ("membership", "folder", "limit", "used", "cache"),
    [
        ("0::/job/step", "job", "memory.max", "memory.current", "inactive_file"),
        ("4:memory:/docker/x", "memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
    ],
)
def test_a_containers_memory_limit_is_read(membership, folder, limit, used, cache, tmp_path, monkeypatch):
    (tmp_path / folder).mkdir()
    for name, text in {limit: "300000000", used: "200000000", "memory.stat": f"{cache} 100000000\nother 5"}.items():
        (tmp_path / folder / name).write_text(text)
    (tmp_path / "membership").write_text(membership)
    monkeypatch.setattr(limits, "GROUPS", tmp_path)
    monkeypatch.setattr(limits, "MEMBERSHIP", tmp_path / "membership")
    with pytest.raises(ValueError, match=r"needs 0\.4 GB of memory, and 0\.2 GB is free"):
        nlm.denoise(np.broadcast_to(np.float32(1), (100, 1000, 1000)), "gaussian", width=1)
