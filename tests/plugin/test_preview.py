from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_nlmeans as nlm


@pytest.fixture
def settled(fast, wait):
    """The preview's layer, once nothing more is on its way."""

    def settle():
        wait(lambda: not fast.preview_fields.busy)
        return fast.preview_fields.split.layer

    fast.preview_fields.divider.value = 0
    return settle


def test_it_shows_the_full_runs_pixels_where_they_belong(viewer, fast, settled, pair):
    noisy = pair(5, 96, 120)[1]
    layer = viewer.add_image(noisy, scale=(2, 0.5, 0.5), translate=(3, 10, -8), rotate=25, units=("um",) * 3)
    viewer.add_image(np.zeros((4, 4)), scale=(500, 500), units=("nm", "nm"))  # the world is now in nanometres
    viewer.layers.selection.active = layer
    fast.preview_fields.switch.native.click()
    settled()
    viewer.scene.camera.center = 1000 * np.array(layer.data_to_world((3, 50, 70)))
    viewer.scene.camera.zoom = 0.05
    viewer.dims.set_point(0, 9000)
    fast.fields.strength.slider.value = 130
    preview = settled()
    corner = layer.world_to_data(preview.data_to_world((0, 0, 0)))
    assert_allclose(corner, np.round(corner), atol=1e-6)
    box = tuple(slice(round(start), round(start) + n) for start, n in zip(corner, preview.data.shape, strict=True))
    assert box[0] == slice(3, 4)
    assert 0 < box[1].start < 50 < box[1].stop < 96 and 0 < box[2].start < 70 < box[2].stop < 120
    assert_allclose(preview.data, nlm.denoise(noisy, "nlm", strength=1.3)[box], atol=0.01)
    assert preview.units == layer.units
    assert viewer.layers.selection.active is layer
    assert preview not in fast.inputs.layer.choices


def test_the_divider_is_dragged_and_the_removed_part_shown(viewer, fast, settled, pair):
    noisy, fields = viewer.add_image(pair(48, 100)[1]).data, fast.preview_fields
    fields.switch.value, fields.divider.value = True, 50
    preview, full = settled(), nlm.denoise(noisy, "nlm")
    assert_array_equal(preview.data, np.hstack([noisy[:, :50], full[:, 50:]]))

    (callback,) = (c for c in viewer.mouse_drag_callbacks if getattr(c, "__self__", None) is fields.split)
    assert list(callback(viewer, SimpleNamespace(position=(10, 80), type="mouse_press"))) == []
    event = SimpleNamespace(position=(10, 49.6), type="mouse_press")
    drag = callback(viewer, event)
    next(drag)
    assert not viewer.scene.camera.mouse_pan
    event.position, event.type = (10, 19.5), "mouse_move"
    next(drag)
    event.type = "mouse_release"
    assert list(drag) == []
    assert viewer.scene.camera.mouse_pan
    assert_array_equal(preview.data, np.hstack([noisy[:, :20], full[:, 20:]]))
    assert viewer.layers["Divider"].data[0, 0, 1] == 19.5

    fields.removed.native.click()
    assert [layer.name for layer in viewer.layers][1:] == ["Removed"]
    assert_allclose(settled().data, noisy - full, atol=1e-3)


def test_best_shows_fast_first(viewer, fast, settled, pair, monkeypatch):
    noisy, seen, split = viewer.add_image(pair()[1]).data, [], fast.preview_fields.split
    monkeypatch.setattr(split, "show", lambda picture: seen.append(picture.after))
    fast.automatic.native.click()
    fast.preview_fields.switch.value = True
    settled()
    assert_array_equal(seen, [nlm.denoise(noisy, "nlm"), nlm.denoise(noisy)])


def test_a_stale_preview_is_never_shown(viewer, fast, settled, gated, wait, qtbot, monkeypatch):
    viewer.add_image(gated, contrast_limits=(800, 1600))
    seen = []
    monkeypatch.setattr(fast.preview_fields.split, "show", lambda picture: seen.append(picture.after))
    fast.preview_fields.switch.value = True
    wait(gated.reached.is_set)
    for position in (60, 80, 200):
        fast.fields.strength.slider.value = position
        qtbot.wait(10)
    gated.gate.set()
    settled()
    assert_array_equal(seen, [nlm.denoise(gated.array, "nlm", strength=2)])


def test_it_follows_the_sources_look(viewer, fast, settled, pair):
    layer = viewer.add_image(np.moveaxis(pair(3, 48, 56)[1] / 8, 0, -1).astype(np.uint8), rgb=True)
    fast.preview_fields.switch.value = True
    preview = settled()
    layer.contrast_limits, layer.gamma = (100, 200), 0.5
    assert (preview.rgb, preview.contrast_limits, preview.gamma) == (True, [100, 200], 0.5)
    fast.preview_fields.removed.value = True
    assert settled().data.shape == (48, 56)


def test_it_follows_rolled_axes(viewer, fast, settled, pair):
    noisy = viewer.add_image(pair(6, 48, 56)[1]).data
    fast.preview_fields.switch.value = True
    viewer.dims.order = (1, 0, 2)
    viewer.reset_view()
    viewer.dims.set_point(1, 30)
    assert_allclose(settled().data, nlm.denoise(noisy, "nlm")[:, 30:31], atol=0.01)


@pytest.mark.parametrize("how", ["untick", "hide", "close", "run", "delete it", "delete all", "3-D"])
def test_it_goes_away(viewer, fast, settled, press, pair, how):
    viewer.add_image(pair(2, 48, 56)[1], name="a")
    callbacks = list(viewer.mouse_drag_callbacks)
    fast.preview_fields.switch.value = True
    preview = settled()
    assert len(viewer.layers) == 3
    {
        "untick": fast.preview_fields.switch.native.click,
        "hide": fast.hide,
        "close": fast.close,
        "run": lambda: press(fast),
        "delete it": lambda: viewer.layers.remove(preview),
        "delete all": lambda: (viewer.layers.select_all(), viewer.layers.remove_selected()),
        "3-D": lambda: setattr(viewer.dims, "ndisplay", 3),
    }[how]()
    assert settled() is None
    assert {layer.name for layer in viewer.layers} <= {"a", "a denoised (Non-local means)"}
    assert viewer.mouse_drag_callbacks == callbacks


def test_a_bad_setting_is_reported_and_then_forgotten(viewer, fast, settled, pair):
    viewer.add_image(pair()[1])
    fast.preview_fields.switch.value = True
    fast.fields.strength.box.value = "-1"
    assert settled() is None
    assert "strength must be" in fast.preview_fields.note.value
    fast.fields.strength.box.value = "1"
    assert settled() in viewer.layers
