"""The arguments of `denoise`, and the engine behind it."""

import os
import pickle
import subprocess
import sys
import threading
import tracemalloc

import dask.array as da
import numpy as np
import pytest
import zarr
from scenes import METHODS, noisy_step, normal, photograph, rms, step

import napari_nlmeans as nlm
from napari_nlmeans.core.plan import tiling
from napari_nlmeans.core.workbench import Settings, make_plan, region, run

NOISY = noisy_step()


@pytest.mark.parametrize("name", METHODS)
def test_descriptions_are_complete_and_their_examples_work(name):
    method = nlm.methods()[name]
    assert method.description.endswith(".")
    assert any(character.isdigit() for character in method.citation)
    image = photograph(48) + 20 * normal((48, 48))
    for parameter in method.parameters.values():
        result = nlm.denoise(image, name, **{parameter.name: parameter.example})
        assert 1 < rms(result - image) < 30
        with pytest.raises((TypeError, ValueError), match=parameter.name):
            nlm.denoise(image, name, **{parameter.name: "wrong"})


@pytest.mark.parametrize("method", METHODS)
def test_strength_orders_the_smoothing(method):
    image = photograph(64) + 20 * normal((64, 64))
    removed = [rms(nlm.denoise(image, method, strength=strength) - image) for strength in (0, 0.5, 1, 2)]
    assert removed[0] == 0
    assert removed[1] <= removed[2] < removed[3]


@pytest.mark.parametrize("method", [name for name in METHODS if nlm.methods()[name].symmetric])
def test_flips_and_transposes(method):
    for seed in range(3):
        image = photograph(64)[: 40 + seed, :51] + 20 * normal((40 + seed, 51), seed)
        fixed = {"mean": {"size": 3}, "median": {"size": 3}, "gaussian": {"width": 1}}.get(method, {})
        expected = nlm.denoise(image, method, sigma=20, **fixed)
        for move in (np.flipud, np.fliplr, np.transpose):
            np.testing.assert_allclose(move(nlm.denoise(move(image), method, sigma=20, **fixed)), expected, atol=0.02)


@pytest.mark.parametrize("method", ["nlm", "two_stage", "multiresolution", "separable", "wavelet", "diffusion"])
def test_translation(method):
    image = photograph(128) + 20 * normal((128, 128))
    whole, moved = (nlm.denoise(part, method, sigma=20) for part in (image, image[3:, 5:]))
    np.testing.assert_allclose(moved[50:, 50:], whole[53:, 55:], atol=1e-3)


def test_stacks_go_slice_by_slice_in_any_axis_order():
    stack = noisy_step((2, 3, 20, 24))
    expected = np.array([[nlm.denoise(plane, "nlm", sigma=20) for plane in planes] for planes in stack])
    np.testing.assert_array_equal(nlm.denoise(stack, "nlm", sigma=20), expected)
    moved = nlm.denoise(stack.transpose(3, 0, 2, 1), "nlm", sigma=20, axes="XTYZ")
    np.testing.assert_array_equal(moved, expected.transpose(3, 0, 2, 1))
    rows = nlm.denoise(stack[0, 0], "nlm", sigma=20, along="X")
    np.testing.assert_array_equal(rows[7], nlm.denoise(stack[0, 0, 7], "nlm", sigma=20))


def test_a_mask_limits_the_change_and_the_estimate():
    image = 1000 + normal((64, 128)) * np.where(np.arange(128) < 64, 5, 50)
    mask = np.broadcast_to(np.arange(128) >= 64, image.shape)
    result = nlm.denoise(image, mask=mask)
    np.testing.assert_array_equal(result[~mask], image[~mask])
    assert result[mask].std() < 15
    assert nlm.estimate_sigma(image, mask=mask) == pytest.approx(50, rel=0.06)
    colour = np.stack([image] * 3, -1)
    np.testing.assert_array_equal(nlm.denoise(colour, "nlm", mask=mask)[~mask], colour[~mask])
    np.testing.assert_array_equal(nlm.denoise(image, mask=np.zeros_like(mask)), image)


def test_a_small_mask_in_a_large_stack_is_found():
    image, mask = 5 * normal((40, 300, 300)), np.zeros((40, 300, 300), bool)
    mask[17, 200:260, 10:70] = True
    image[mask] *= 4
    assert nlm.estimate_sigma(image, mask=mask) == pytest.approx(20, rel=0.08)


@pytest.mark.parametrize("corner", [(3, 1900, 17), (61, 5, 1000), (99, 777, 1940)])
def test_a_mask_that_an_even_sample_would_miss_is_found(corner):
    image = np.broadcast_to((20 * normal((2048, 2048))).astype(np.float32), (100, 2048, 2048))
    z, y, x = corner
    mask = np.zeros(image.shape, bool)
    mask[z, y : y + 100, x : x + 100] = True
    assert nlm.estimate_noise(image, mask=mask).sigma == pytest.approx(20, rel=0.08)


@pytest.mark.parametrize("shape", [(16, 16), (20, 16, 16), (7, 40, 17)])
def test_small_planes_with_holes(shape):
    for seed in range(4):
        image = np.where(normal(shape, seed + 10) > 2.3, np.nan, 5 * normal(shape, seed))
        assert nlm.estimate_sigma(image) == pytest.approx(5, rel=0.3)


def test_a_lazy_sigma_map_is_read_piece_by_piece():
    image = da.zeros((60, 512, 512), dtype="f4", chunks=(1, 512, 512))
    sigma = da.full(image.shape, 20, dtype="f4", chunks=image.chunks)
    tracemalloc.start()
    nlm.denoise(image, "nlm", sigma=sigma)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < sigma.nbytes / 4


def test_integer_types_round_and_clip():
    exact = nlm.denoise(NOISY - 1150, "nlm")
    np.testing.assert_array_equal(nlm.denoise(NOISY - 1150, "nlm", dtype=np.uint8), np.clip(np.rint(exact), 0, 255))
    with pytest.raises(ValueError, match="NaN"):
        nlm.denoise(np.where(NOISY > 1440, np.nan, NOISY), "nlm", dtype=np.int16)


def test_masked_arrays_count_as_missing():
    image = np.ma.masked_greater(NOISY, 1440)
    np.testing.assert_array_equal(np.isnan(nlm.denoise(image, "nlm")), image.mask)


def test_alpha_passes_through():
    image = noisy_step((4, 40, 40)).transpose(1, 2, 0)
    result = run(make_plan(image, Settings("nlm", alpha=True)), image)
    np.testing.assert_array_equal(result[..., 3], image[..., 3])
    np.testing.assert_array_equal(result[..., :3], nlm.denoise(image[..., :3], "nlm"))


def test_out_is_filled_in_whole_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(tiling, "BLOCK_PIXELS", 4000)
    stack = noisy_step((5, 90, 100)).astype(np.uint16)
    expected = nlm.denoise(stack, "nlm")
    source = zarr.create_array(tmp_path / "in.zarr", data=stack, chunks=(1, 50, 50))
    targets = [
        np.empty(stack.shape, np.float32),
        np.lib.format.open_memmap(tmp_path / "out.npy", "w+", np.float32, stack.shape),
        zarr.create_array(tmp_path / "out.zarr", shape=stack.shape, dtype="f4", chunks=(2, 32, 32)),
    ]
    for out in targets:
        assert nlm.denoise(source, "nlm", out=out, threads=4) is out
        np.testing.assert_array_equal(out[:], expected)


def test_a_dask_array_stays_lazy():
    stack, reads = noisy_step((4, 60, 60)), []
    lazy = da.from_array(stack, (1, 30, 60)).map_blocks(lambda block: reads.append(1) or block, meta=stack[:0])
    result = nlm.denoise(lazy, "nlm", sigma=20, axes="ZYX", along="ZYX")
    assert isinstance(result, da.Array)
    assert (result.chunks, reads) == (lazy.chunks, [])
    np.testing.assert_array_equal(result.compute(), nlm.denoise(stack, "nlm", sigma=20, axes="ZYX", along="ZYX"))
    np.testing.assert_array_equal(nlm.denoise(lazy, "nlm").compute(), nlm.denoise(stack, "nlm"))


@pytest.mark.parametrize(
    ("method", "along"), [("auto", "YX"), ("auto", "TYX"), ("nlm", "TYX"), ("collaborative", "TYX")]
)
def test_a_region_has_the_full_run_s_pixels(method, along):
    stack = np.random.default_rng(0).poisson(photograph(128) / 20 + 1, (9, 128, 128))
    plan = pickle.loads(pickle.dumps(make_plan(stack, Settings(method, axes="TYX", along=along))))
    box = np.s_[7:8, 101:120, 3:40]
    np.testing.assert_allclose(region(plan, stack, box), run(plan, stack)[box], atol=1e-3)


def test_working_memory_is_a_few_tiles():
    image = normal((2000, 2000)).astype(np.float32)
    out = np.empty_like(image)
    nlm.denoise(NOISY, "nlm", sigma=1)
    tracemalloc.start()
    nlm.denoise(image, "nlm", sigma=1, out=out, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < image.nbytes / 2


def test_progress_counts_up_and_can_stop_the_work():
    stack, calls, before = np.zeros((40, 300, 300), np.float32), [], threading.active_count()
    nlm.denoise(stack[:6], "nlm", sigma=1, progress=lambda *call: calls.append((*call, threading.get_ident())))
    done, totals, threads = zip(*calls, strict=True)
    assert (done[0], done[-1], list(done)) == (0, totals[0], sorted(done))
    assert (set(totals), set(threads)) == ({done[-1]}, {threading.get_ident()})

    def stop(done, total):
        if done:
            raise KeyError("enough")

    out = np.ones_like(stack)
    with pytest.raises(KeyError, match="enough"):
        nlm.denoise(stack, "nlm", sigma=1, search_size=41, out=out, progress=stop, threads=2)
    assert 0 < out.mean() < 1
    assert threading.active_count() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "nml"}, "Did you mean 'nlm'"),
        ({"method": "nlm", "patchsize": 3}, "Did you mean 'patch_size'"),
        ({"method": "nlm", "patch_size": 4}, "odd"),
        ({"method": "nlm", "patch_size": 501}, "from 1 to 51"),
        ({"method": "nlm", "search_size": (3, 3, 3)}, "searched axes are YX"),
        ({"method": "nlm", "h": 0}, "above 0"),
        ({"method": "nlm", "h": 5, "strength": 2}, "only one"),
        ({"method": "nlm_direct", "patch_size": 51, "search_size": 201}, "smaller patch_size"),
        ({"method": "two_stage", "axes": "ZYX", "along": "ZYX"}, "2-D only"),
        ({"axes": "YX"}, "names 2 axes"),
        ({"axes": "AYX"}, "unknown letter"),
        ({"axes": "XYX"}, "twice"),
        ({"along": "ZYX"}, "Name them with axes"),
        ({"axes": "CYX", "along": "CYX"}, "not searched"),
        ({"sigma": -1}, "0 or more"),
        ({"sigma": 1e300}, "sigma is 1e.300"),
        ({"noise": nlm.NoiseModel("poisson_gaussian", gain=1e200)}, "gain is 1e.200"),
        ({"method": "nlm", "h": 5, "noise": "rician"}, "cannot honour 'rician'"),
        ({"method": "tv", "weight": 5, "noise": nlm.NoiseModel("speckle", 0.3)}, "cannot honour 'speckle'"),
        ({"sigma": np.nan}, "finite"),
        ({"sigma": np.ones((7, 7))}, "does not fit"),
        ({"sigma": 1, "noise": "rician"}, "only one"),
        ({"noise": "poisson"}, "poisson_gaussian"),
        ({"noise": 3.0}, "NoiseModel"),
        ({"strength": -1}, "strength"),
        ({"mask": np.ones((5, 5))}, "mask has the shape"),
        ({"spacing": (1,) * 5}, "one per axis"),
        ({"spacing": (1, 0, 1)}, "above 0"),
        ({"dtype": complex}, "integer or float"),
        ({"threads": 0}, "1 or more"),
        ({"progress": 3}, "function"),
        ({"out": np.empty((3, 3))}, "out has the shape"),
    ],
)
def test_bad_arguments_name_the_cause(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nlm.denoise(step((2, 16, 16)), **arguments)


def test_the_input_cannot_be_the_output():
    with pytest.raises(ValueError, match="never written to"):
        nlm.denoise(NOISY, out=NOISY[::-1])


def test_a_result_beyond_memory_is_refused_with_the_way_out():
    huge = np.broadcast_to(np.float32(0), (10**6, 2048, 2048))
    with pytest.raises(ValueError, match="zarr"):
        nlm.denoise(huge)


def run_python(code, **environment):
    start = "import numpy as np, napari_nlmeans as nlm; x = np.random.default_rng(0).normal(size=(60, 60))\n"
    subprocess.run([sys.executable, "-c", start + code], env=os.environ | environment, check=True, timeout=300)


def test_four_threads_at_once_and_a_forked_child():
    code = """
import concurrent.futures, os
with concurrent.futures.ThreadPoolExecutor(4) as pool:
    results = list(pool.map(lambda _: nlm.denoise(x, "nlm"), range(4)))
assert results[0].std() < 0.5 and all((r == results[0]).all() for r in results)
if hasattr(os, "fork"):
    if not (child := os.fork()):
        os._exit(int((nlm.denoise(x, "nlm") != results[0]).any()))
    assert os.waitpid(child, 0)[1] == 0
"""
    run_python(code, NUMBA_THREADING_LAYER="workqueue")


def test_without_a_writable_cache_or_wide_vectors(tmp_path):
    """A generic processor has no AVX-512, so this also runs the narrower vectors."""
    np.save(tmp_path / "expected.npy", nlm.denoise(np.random.default_rng(0).normal(size=(60, 60)), "nlm", sigma=1))
    code = f"""
from numba.core import caching
def refuse(self): raise PermissionError("read-only")
caching._CacheLocator.ensure_cache_path = refuse
assert np.allclose(nlm.denoise(x, "nlm", sigma=1), np.load({str(tmp_path / "expected.npy")!r}), atol=1e-4)
from napari_nlmeans.core.kernels import nlm as kernels, simd
assert kernels.filter_planes.stats.cache_path is None and simd.LANES == 8
"""
    run_python(code, NUMBA_CPU_NAME="generic")
