import numpy as np
from scenes import blobs

import napari_nlmeans as nlm
from napari_nlmeans.core.methods.auto import EFFORTS, PARTS


def test_a_fit_does_not_claim_the_cameras_offset_and_read_noise():
    rng = np.random.default_rng(0)
    frame = 100 + 2 * rng.poisson(15 + 200 * blobs((128, 128))) + rng.normal(0, 3, (128, 128))
    sentence = nlm.Recipe("nlm", noise=nlm.ChannelNoise([nlm.estimate_noise(frame)])).methods_sentence()
    assert "at a background of" in sentence
    assert "offset" not in sentence and "read noise" not in sentence
    assert "gain 2, offset 100, read noise 3" in nlm.NoiseModel.from_camera(100, 2, 9).describe()


def test_colours_are_not_called_a_stack():
    planes = np.random.default_rng(0).normal(1000, [[[10]], [[12]], [[14]]], (3, 128, 128))
    words = nlm.estimate_noise(np.moveaxis(planes, 0, -1).astype(np.uint16), axes="YXS").describe()
    assert "in each colour" in words and "stack" not in words
    assert "along the stack" in nlm.estimate_noise(planes, axes="ZYX").describe()


def test_a_summary_has_no_inner_names():
    for effort in EFFORTS:
        chosen = {"effort": effort, "blend": dict.fromkeys(PARTS, 1.0), "amount": 1.4}
        words = nlm.methods()["auto"].explain(chosen, tuned=True)
        assert not any(name in words for name in ("_", "blur 4", "effort", "nlm", "amount", "scale"))
