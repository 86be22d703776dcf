import json
import math
import shlex
import sys
import types
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_array_equal
from stacks import names, noisy, pixels, save

import napari_nlmeans as nlm
from napari_nlmeans import Recipe
from napari_nlmeans.cli import options
from napari_nlmeans.cli.app import cli


def run(line, status=0):
    result = CliRunner().invoke(cli, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def results(line, status=0):
    def refuse(literal):
        raise AssertionError(f"{literal} is not JSON")

    return json.loads(run(f"{line} --json", status).stdout, parse_constant=refuse)["results"]


@pytest.fixture
def image():
    save("a.tif", noisy(2, 3), "CZYX")
    return noisy(2, 3)


@pytest.mark.parametrize(
    ("line", "settings"),
    [
        ("", {}),
        ("--patch_size 3 --search-size=7,9 --strength 1.5", {"patch_size": 3, "search_size": (7, 9), "strength": 1.5}),
        ("--h 12 --no-subtract_noise --center max", {"h": 12, "subtract_noise": False, "center": "max"}),
        ("--sigma 5,15 --patch-sigma inf", {"sigma": [5, 15], "patch_sigma": math.inf}),
        ("--noise poisson-gaussian --dtype float64", {"noise": "poisson_gaussian", "dtype": "float64"}),
        ("--axes TZYX --along ZYX --spacing 2,1,1", {"axes": "TZYX", "along": "ZYX", "spacing": (2, 1, 1)}),
    ],
)
def test_options_are_the_python_arguments(image, line, settings):
    result = run(f"denoise a.tif -o b.tif --method nlm {line}")
    assert_array_equal(pixels("b.tif"), nlm.denoise(image, "nlm", **{"axes": "CZYX", "dtype": "uint16", **settings}))
    assert "100%" in result.stderr
    assert "b.tif" in result.stdout


@pytest.mark.parametrize("method", nlm.methods().values(), ids=lambda method: method.name)
def test_every_parameter_is_an_option(method):
    def text(value):
        if isinstance(value, dict):
            return ",".join(f"{name}={weight}" for name, weight in value.items())
        return str(value)

    words = [
        options.flag(name if p.example else f"no_{name}") if p.kind == "bool" else f"--{name}={text(p.example)}"
        for name, p in method.parameters.items()
    ]
    with cli.make_context("x", ["denoise"]) as parent:
        values = cli.commands["denoise"].make_context("denoise", ["a", "-o", "b", *words], parent).params
    assert options.take_parameters(values, method) == {name: p.example for name, p in method.parameters.items()}
    shown = run(f"methods {method.name}").stdout
    assert all(options.flag(name) in shown for name in method.parameters)
    assert method.citation.split()[0] in shown


def test_the_list_of_methods():
    assert list(json.loads(run("methods --json").stdout)) == list(nlm.methods())


@pytest.mark.usefixtures("image")
def test_status_and_summary_of_a_batch():
    Path("bad.tif").write_bytes(b"II*\0")
    assert "bad.tif" in run("denoise bad.tif a.tif -o out -m nlm", 1).stderr.splitlines()[-1]
    assert [r["status"] for r in results("denoise bad.tif a.tif -o out -m nlm", 1)] == ["failed", "skipped"]
    assert run("denoise a.tif -o out -m nlm --quiet").output == ""


@pytest.mark.usefixtures("image")
@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("denoise a.tif", 2, "--output"),
        ("denoise a.tif -o b.tif -m nml", 1, "Did you mean 'nlm'"),
        ("denoise a.tif -o b.tif --patch-size 5", 2, "Add --method"),
        ("denoise a.tif -o b.tif -m nlm --h 1,5", 2, "decimals with a point"),
        ("denoise a.tif -o b.tif -m nlm --along TYX", 1, "--along TYX needs one T axis"),
        ("denoise a.tif -o b.tif -m nlm --axes YX", 1, "names 2 axes"),
        ("denoise a.tif -o b.tif --sigma high", 2, "neither a number nor a file"),
        ("denoise a.tif -o b.tif --sigma nan", 1, "finite"),
        ("denoise a.tif -o b.tif --dtype real", 1, "'real'"),
        ("denoise a.tif -o b.tif --noise pink", 1, "Unknown kind"),
        ("denoise a.tif -o b.tif --refit", 2, "needs --recipe"),
        ("denoise a.tif -o b.tif --recipe absent.json", 1, "absent.json: No such file"),
        ("denoise a.tif -o b.tif --recipe '{\"format\": 4}'", 1, "format 4"),
        ("denoise a.tif -o b.tif --save-recipe a.tif", 2, ".json"),
        ("denoise a.tif -o b.tif --scheduler ''", 1, "address is empty"),
        ("denoise a.tif -o b.png", 1, "PNG holds one 2-D picture"),
        ("denoise a.tif -o a.tif --overwrite", 1, "never overwritten"),
        ("denoise a.tif -o a.tif/b.tif -m nlm", 1, "a.tif"),
        ("estimate a.tif -m wavelets", 1, "Did you mean 'wavelet'"),
        ("compare absent.tif a.tif", 1, "absent.tif"),
        ("compare a.tif a.tif --data-range 0", 1, "above 0"),
    ],
)
def test_errors_are_sentences(line, status, message):
    result = run(line, status)
    assert message in result.stderr
    assert "Unexpected" not in result.stderr
    assert names(".") == ["a.tif"]


def test_a_recipe_repeats_a_run(image):
    run("denoise a.tif -o b.tif -m nlm --strength 1.3 --dtype float32 --save-recipe r.json")
    run("denoise a.tif -o b.tif -m nlm --strength 1.3 --dtype float32 --save-recipe r.json")
    for index, recipe in enumerate(("r.json", "b.tif")):
        run(f"denoise a.tif -o {index}.tif --recipe {recipe}")
        assert_array_equal(pixels(f"{index}.tif"), pixels("b.tif"))
    run("denoise a.tif -o c.tif --recipe r.json --refit --patch-size 3")
    assert_array_equal(pixels("c.tif"), nlm.denoise(image, "nlm", axes="CZYX", strength=1.3, patch_size=3))
    assert "exists" in run("denoise a.tif -o d.tif -m nlm --save-recipe r.json", 1).stderr
    assert Recipe.load("r.json").strength == 1.3


@pytest.mark.usefixtures("image")
def test_a_recipe_per_result():
    save("b.png", noisy())
    run("denoise a.tif b.png -o out -m nlm --save-recipe recipes/r.json")
    assert Recipe.load("recipes/r_b.png.json") == Recipe.load("out/b.png")
    assert names("recipes") == ["r_a.tif.json", "r_b.png.json"]


@pytest.mark.usefixtures("image")
def test_a_recipe_with_a_mask():
    save("mask.png", (noisy() > 140).astype(np.uint8))
    run("denoise a.tif -o b.tif -m nlm --mask mask.png")
    assert "(--no-mask)" in run("denoise a.tif -o c.tif --recipe b.tif", 1).stderr
    run("denoise a.tif -o c.tif --recipe b.tif --mask mask.png")
    run("denoise a.tif -o d.tif --recipe b.tif --no-mask")
    assert_array_equal(pixels("c.tif"), pixels("b.tif"))
    assert pixels("d.tif")[..., :16].std() < pixels("b.tif")[..., :16].std() / 2


def test_estimate(image):
    found, absent = results("estimate a.tif absent.tif -m wavelet --model gaussian", 1)
    assert found["sigma"] == nlm.estimate_sigma(image, "wavelet", axes="CZYX").tolist()
    assert [model["sigma"] for model in found["noise"]] == pytest.approx([10, 10], rel=0.15)
    assert "No such file" in absent["error"]
    assert "Channel 1: " in run("estimate a.tif").stdout


def test_an_estimate_can_be_the_noise_of_a_run(image):
    Path("noise.json").write_text(run("estimate a.tif --model rician --json").stdout, "utf-16")  # as PowerShell's >
    run("denoise a.tif -o b.tif -m nlm --noise noise.json")
    assert Recipe.load("b.tif").noise == nlm.estimate_noise(image, "rician", axes="CZYX")


def test_compare(image):
    other = noisy(2, 3, seed=1)
    save("b.ome.zarr", other.transpose(1, 0, 2, 3), "ZCYX")
    (found,) = results("compare a.tif b.ome.zarr --data-range 4095 --per-slice")
    assert found["mse"] == nlm.mse(image, other)
    assert found["psnr"] == nlm.psnr(image, other, data_range=4095)
    assert found["per_slice"]["ssim"] == nlm.ssim(image, other, data_range=4095, per_slice=True).tolist()
    text = run("compare a.tif b.ome.zarr --per-slice").stdout
    assert f"Data range {np.ptp(image)}, from the reference's maximum minus its minimum" in text
    assert len(text.splitlines()) == 3 + 6


def test_compare_equal_images_a_mask_alpha_and_other_shapes():
    colour = np.moveaxis(noisy(4, dtype=np.uint8), 0, -1)
    save("a.png", colour, alpha=True)
    save("b.png", colour[..., :3])
    save("c.png", colour[:30, :, :3])
    same, cropped = results("compare a.png b.png c.png", 1)
    assert (same["psnr"], same["data_range"]) == ("inf", 255)
    assert "shape" in cropped["error"]
    save("d.tif", noisy(2), "ZYX")
    save("mask.tif", np.stack([noisy() * 0, noisy()]), "ZYX")
    assert results("compare d.tif d.tif --mask mask.tif --per-slice")[0]["per_slice"]["mse"] == [None, 0]


@pytest.mark.usefixtures("image")
def test_compare_without_a_reference():
    run("denoise a.tif -o good.tif -m nlm")
    run("denoise a.tif -o blurred.tif -m gaussian --width 6")
    good, blurred = results("compare --method-noise a.tif good.tif blurred.tif --per-slice")
    assert 0.8 < good["level"] < 1.1 < blurred["level"]
    assert np.shape(good["per_slice"]["whiteness"]) == (2, 3)
    assert "Structure was removed" in run("compare --method-noise a.tif blurred.tif").stdout


def test_the_demo_without_a_display_draws_a_picture(monkeypatch):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    assert "napari-nlmeans-demo.png" in run("demo").stdout
    before, after = np.array_split(pixels("napari-nlmeans-demo.png")[40:].astype(float), 2, axis=1)
    assert np.abs(np.diff(after, axis=0)).mean() < np.abs(np.diff(before, axis=0)).mean() / 2
    assert "exists" in run("demo -o napari-nlmeans-demo.png", 1).stderr


def test_the_demo_with_a_display_opens_napari(monkeypatch):
    opened = []
    monkeypatch.setitem(
        sys.modules, "napari_nlmeans.plugin.demo", types.SimpleNamespace(open_demo=lambda: opened.append(1))
    )
    monkeypatch.setenv("DISPLAY", ":0")
    for name in ("QT_QPA_PLATFORM", "SSH_CONNECTION"):
        monkeypatch.delenv(name, raising=False)
    run("demo")
    assert (opened, names(".")) == ([1], [])
