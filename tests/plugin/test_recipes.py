import json
import shlex
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from qtpy.QtWidgets import QApplication

import napari_nlmeans as nlm
from napari_nlmeans import io


@pytest.fixture
def click(fast, wait):
    def press_button(name):
        getattr(fast.recipes, f"{name}_button").native.click()
        wait(lambda: not fast.recipes.worker.busy)
        return QApplication.clipboard().text()

    return press_button


@pytest.fixture
def result(viewer, fast, press, pair, tmp_path):
    """A 3-D run, with settings of its own, on a file with an awkward name."""
    path = tmp_path / 'it\'s "1".tif' if sys.platform != "win32" else tmp_path / "it's.tif"
    io.write(path, io.Record(pair(5, 48, 56)[1], "ZYX", (0.2, 0.1, 0.1), ("micrometer",) * 3))
    viewer.open(path, plugin="napari-nlmeans")
    fast.inputs.axes.along.value = "ZYX"
    fast.fields.strength.box.value = "1.2345"
    fast.fields.form.fields["center"].value = "max"
    press(fast)
    return viewer.layers[-1]


def test_copy_as_python_gives_the_same_pixels(result, click):
    exec(click("python"), names := {})
    assert_array_equal(names["denoised"], result.data)


@pytest.mark.skipif(sys.platform == "win32", reason="splits the command as a POSIX shell does")
def test_copy_as_command_gives_the_same_pixels(result, click):
    import subprocess

    words = shlex.split(click("command"))
    subprocess.run([sys.executable, "-c", "from napari_nlmeans.cli import main; main()", *words[1:]], check=True)
    assert_array_equal(io.read(words[words.index("-o") + 1])[0].array, result.data)


def test_a_layer_without_a_file_is_left_to_the_user(viewer, fast, click, pair):
    names = {"image": viewer.add_image(pair()[1], name="'); raise SystemExit #").data}
    exec(click("python"), names)
    assert "Set image" in fast.recipes.note.value
    assert_array_equal(names["denoised"], nlm.denoise(names["image"], "nlm"))
    assert " INPUT " in click("command")
    assert "Buades" in click("sentence")


def test_save_and_load(viewer, fast, result, click, press, choose_file, tmp_path):
    choose_file(path := tmp_path / "recipe.json")
    click("save")
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    fast.fields.form.put({})
    fast.fields.strength.box.value, fast.inputs.axes.along.value = "0.5", "YX"
    fast.automatic.native.click()
    click("load")
    press(fast)
    assert viewer.layers[-1] is not result
    assert_array_equal(viewer.layers[-1].data, result.data)
    unfitted = {**json.loads(path.read_text("utf-8-sig")), "weights": None}  # only the noise fit had used the network
    assert viewer.layers[-1].metadata["napari_nlmeans"] == unfitted


def test_other_data_gets_the_stored_noise_or_a_new_fit(viewer, fast, result, click, press, pair):
    viewer.add_image(pair(6, 48, 56, sigma=60)[1])
    click("use")
    assert fast.inputs.noise.kind.value == "refit"
    for choice, sigma in (("stored", 20), ("refit", 60)):
        fast.inputs.noise.kind.value = choice
        press(fast)
        recipe = nlm.Recipe.from_dict(viewer.layers[-1].metadata["napari_nlmeans"])
        assert (recipe.along, recipe.strength) == ("ZYX", 1.2345)
        assert np.sqrt(recipe.noise[0].variance(1150)) == pytest.approx(sigma, rel=0.15)


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format": 1, "method": "nlm", "strenght": 2}', "Did you mean 'strength'"), ('{"format": 99}', "format 99")],
)
def test_a_wrong_recipe_gets_a_clear_message(fast, click, choose_file, tmp_path, text, message):
    (path := tmp_path / "recipe.json").write_text(text)
    choose_file(path)
    click("load")
    assert message in fast.recipes.note.value


def test_a_script_follows_a_files_own_order_of_axes(viewer, fast, click, press, pair, tmp_path):
    clean, noisy = pair(12, 48, 56)
    fading = clean + (noisy - clean) * np.linspace(2, 0.5, 12)[:, None, None]
    io.write(path := tmp_path / "x_first.tif", io.Record(fading.T, "XYZ"))
    viewer.open(path, plugin="napari-nlmeans")
    press(fast)
    result = viewer.layers[-1]
    assert result.metadata["napari_nlmeans"]["noise"][0]["trends"]
    exec(click("python"), names := {})
    np.testing.assert_allclose(names["denoised"].T, result.data, atol=0.01)


def test_a_recipe_for_a_files_order_of_axes_fits_its_layer(viewer, fast, click, press, pair, choose_file, tmp_path):
    volume = pair(6, 48, 56)[1].T
    io.write(tmp_path / "x_first.tif", io.Record(volume, "XYZ"))
    viewer.open(tmp_path / "x_first.tif", plugin="napari-nlmeans")
    recipe = nlm.Recipe.fit(volume, "nlm", axes="XYZ", along="ZYX", spacing=(1, 1, 3))
    recipe.save(path := tmp_path / "recipe.json")
    choose_file(path)
    click("load")
    press(fast)
    np.testing.assert_allclose(viewer.layers[-1].data.T, recipe.apply(volume), atol=0.01)
