"""--preserve, in single runs, batches and on a cluster."""

import shlex

import distributed
import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_array_equal

import napari_nlmeans as nlm
from napari_nlmeans import io
from napari_nlmeans.batch import run_batch
from napari_nlmeans.cli.app import cli

IMAGE = np.random.default_rng(0).normal(100, 10, (48, 48)).astype(np.float32)


def save(name, size, unit):
    io.write(name, io.Record(IMAGE, axes="YX", spacing=(size, size), units=(unit, unit)))


def denoise(words):
    return CliRunner().invoke(cli, ["denoise", *shlex.split(words)])


def pixels(name):
    return np.asarray(io.read(name)[0].array)


def test_another_width_is_not_already_done():
    save("a.ome.tif", 0.2, "micrometer")
    assert denoise("a.ome.tif -o b.tif -m nlm --preserve 2.5").exit_code == 0
    assert_array_equal(pixels("b.tif"), nlm.denoise(IMAGE, "nlm", preserve=2.5))
    assert "lready done" in denoise("a.ome.tif -o b.tif -m nlm --preserve 2.5").output
    for other in ("--preserve 3", ""):
        assert "was not made from this image" in denoise(f"a.ome.tif -o b.tif -m nlm {other}").output


def test_a_recipe_follows_each_file_s_pixel_size():
    save("a.ome.tif", 0.2, "micrometer")
    save("fine.ome.tif", 100, "nanometer")
    denoise("a.ome.tif -o b.tif -m nlm --preserve 2.5")
    denoise("fine.ome.tif -o c.tif --recipe b.tif")
    followed = nlm.Recipe.load("c.tif")
    assert followed.preserve == pytest.approx(5)
    assert (followed.spacing, followed.spacing_unit) == ((100, 100), "nanometer")
    denoise("fine.ome.tif -o d.tif --recipe b.tif --preserve 0")
    assert nlm.Recipe.load("d.tif").preserve is None


def test_the_copied_command_keeps_the_pixels_whatever_the_file_says():
    save("a.ome.tif", 0.2, "micrometer")
    save("fine.ome.tif", 100, "nanometer")
    denoise("a.ome.tif -o b.tif -m nlm --preserve 2.5")
    command = nlm.Recipe.load("b.tif").as_command("fine.ome.tif", "c.tif")
    denoise(command.removeprefix("napari-nlmeans denoise"))
    assert_array_equal(pixels("c.tif"), pixels("b.tif"))


def test_a_cluster_preserves_too():
    save("a.ome.tif", 0.2, "micrometer")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.LocalCluster(n_workers=1, **options) as local, distributed.Client(local) as client:
        assert run_batch("a.ome.tif", "b.tif", "nlm", preserve=2.5, scheduler=client).ok
    assert_array_equal(pixels("b.tif"), nlm.denoise(IMAGE, "nlm", preserve=2.5))
