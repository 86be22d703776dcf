"""Warnings, stripes, cameras and modalities at the command line."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_array_equal
from stacks import camera_frame, noisy, pixels, save, striped, with_hot_pixels

import napari_nlmeans as nlm
from napari_nlmeans import Recipe, io
from napari_nlmeans.batch import run_batch
from napari_nlmeans.cli.app import cli

MAPS = "--camera-offset offset.tif --camera-gain gain.tif --camera-variance variance.tif"


def run(line, status=0):
    result = CliRunner().invoke(cli, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def save_model(**fields):
    Path("noise.json").write_text(json.dumps({"results": [{"noise": [fields]}]}))


@pytest.fixture
def camera():
    frame, maps = camera_frame()
    save("a.tif", frame)
    for name, values in zip(("offset", "gain", "variance"), maps, strict=True):
        save(f"{name}.tif", values)
    return frame, maps


def test_a_warning_shows_in_every_mode_and_is_no_failure():
    save("a.tif", noisy())
    save_model(sigma=10, doubt="It is odd.")
    line, words = "denoise a.tif -m nlm --noise noise.json", "Warning: It is odd."
    assert run(f"{line} -o plain.tif").stdout.rstrip().endswith(words)
    quiet = run(f"{line} -o quiet.tif --quiet")
    assert not quiet.stdout
    assert "(1 with a warning)" in quiet.stderr and f"a.tif: {words}" in quiet.stderr
    summary = json.loads(run(f"{line} -o json.tif --json").stdout)
    assert (summary["done"], summary["warned"]) == (1, 1)
    assert summary["results"][0]["warnings"] == ["It is odd."]


def test_stripes_can_be_kept():
    save("a.tif", striped())
    save_model(sigma=10, column_stripes=4)
    run("denoise a.tif -o even.tif -m nlm --noise noise.json")
    run("denoise a.tif -o kept.tif -m nlm --noise noise.json --keep-stripes")
    assert pixels("even.tif").mean(axis=0).std() < pixels("kept.tif").mean(axis=0).std()
    assert "row and column offsets" in Recipe.load("kept.tif").methods_sentence()
    run("denoise a.tif -o again.tif --recipe kept.tif")
    assert Recipe.load("again.tif").keep_stripes
    assert_array_equal(pixels("again.tif"), pixels("kept.tif"))


def test_a_camera_is_maps_numbers_or_both(camera):
    frame, (offset, gain, variance) = camera
    save("turned.nii", offset.T, "XY")
    cases = {
        MAPS: (offset, gain, variance),
        "--camera-offset 100 --camera-gain 2 --camera-variance 5": (100, 2, 5),
        "--camera-offset turned.nii --camera-gain 2 --camera-variance variance.tif": (offset, 2, variance),
    }
    for options, values in cases.items():
        run(f"denoise a.tif -o b.tif -m nlm --overwrite {options}")
        assert_array_equal(pixels("b.tif"), nlm.denoise(frame, "nlm", noise=nlm.NoiseModel.from_camera(*values)))


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ("--camera-gain 2", 2, "Add --camera-offset and --camera-variance."),
        (f"{MAPS} --sigma 3", 2, "Give only one"),
        (f"{MAPS} --noise rician", 2, "Give only one"),
        (f"{MAPS} --camera-gain absent.tif", 2, "neither a number nor a file"),
        (f"{MAPS} --camera-gain 0", 1, "above 0"),
        (f"{MAPS} --camera-gain stack.tif", 1, "must be one plane"),
        ("--camera-offset small.tif --camera-gain 2 --camera-variance 5", 1, "Crop the maps"),
        (f"{MAPS} -o gain.tif --overwrite", 1, "never overwritten"),
    ],
)
def test_a_wrong_camera_is_refused(camera, options, status, words):
    save("stack.tif", noisy(2), "ZYX")
    save("small.tif", noisy())
    assert words in run(f"denoise a.tif -o b.tif -m nlm {options}", status).stderr


def test_other_maps_are_another_job(camera):
    _, (offset, gain, variance) = camera
    run(f"denoise a.tif -o b.tif -m nlm {MAPS}")
    assert run_batch("a.tif", "b.tif", "nlm", noise=nlm.NoiseModel.from_camera(offset, gain, variance)).skipped
    save("gain.tif", gain[::-1])
    assert "was not made from" in run(f"denoise a.tif -o b.tif -m nlm {MAPS}", 1).stderr


def test_a_recipe_asks_for_its_camera(camera):
    run(f"denoise a.tif -o b.tif -m nlm {MAPS}")
    assert "--camera-offset, --camera-gain" in run("denoise a.tif -o c.tif --recipe b.tif", 1).stderr
    run(f"denoise a.tif -o c.tif --recipe b.tif {MAPS}")
    assert_array_equal(pixels("c.tif"), pixels("b.tif"))


def test_a_scan_has_no_hot_pixels():
    for name in ("camera.tif", "scan.nii"):
        save(name, np.maximum(noisy(8, size=(96, 96)), with_hot_pixels() * (with_hot_pixels() > 500)), "TYX")
    found = json.loads(run("estimate camera.tif scan.nii --json").stdout)["results"]
    assert [(each["modality"], bool(each["noise"][0]["defects"])) for each in found] == [(None, True), ("SCAN", False)]
    run("denoise scan.nii -o result.tif -m nlm")
    (result,) = io.read("result.tif")
    assert result.modality == result.recipe["modality"] == "SCAN"
    assert not result.recipe["noise"][0]["defects"]


@pytest.mark.parametrize(("option", "stays"), [("", True), ("--hot-pixels remove", False), ("--hot-pixels keep", True)])
def test_hot_pixels_of_one_frame(option, stays):
    save("a.tif", with_hot_pixels())
    run(f"denoise a.tif -o b.tif -m nlm {option}")
    assert (pixels("b.tif").max() > 500) == stays
