"""The simulator, and a few steps of training. Those that need PyTorch skip without it."""

import numpy as np
import pytest

from training.instruments import INSTRUMENTS
from training.scenes import SCENES, draw_scene


def name_of(function):
    return function.__name__


@pytest.mark.parametrize("kind", SCENES, ids=name_of)
def test_scenes_are_finite_and_follow_their_seed(kind):
    first, again, *others = (kind(np.random.default_rng(seed), 48) for seed in (1, 1, 2, 3, 5))
    assert first.shape == (48, 48)
    assert np.isfinite([first, *others]).all()
    np.testing.assert_array_equal(first, again)
    assert (first != others).any()


@pytest.mark.parametrize("instrument", INSTRUMENTS, ids=name_of)
def test_the_truth_is_what_an_instrument_gives_on_average(instrument):
    """Or else the network would learn to move light."""
    rng = np.random.default_rng(0)
    scene = draw_scene(rng, 64).astype(float)
    pairs = [instrument(rng, scene) for _ in range(12)]
    assert np.isfinite(pairs).all()
    offsets = [np.mean(noisy - truth) / (np.std(noisy - truth) + 1e-9) for truth, noisy in pairs]
    assert abs(np.mean(offsets)) < 0.08


@pytest.fixture
def torch():
    module = pytest.importorskip("torch")
    module.set_num_threads(1)
    return module


def test_removed_signal_costs_more_than_noise_that_is_left(torch):
    from training.loss import charge

    noise = torch.randn(1, 1, 64, 64, generator=torch.Generator().manual_seed(0))
    spots, level = torch.zeros_like(noise), torch.zeros(1, 1, 8, 8)
    spots[..., 8::16, 8::16] = 1
    spots = 8 * torch.nn.functional.max_pool2d(spots, 3, 1, 1)
    error = spots / 2
    left = noise * error.norm() / noise.norm()
    assert charge(spots, spots + noise, noise + error, level) > charge(spots, spots + noise, noise - left, level) + 0.3


def test_a_resumed_run_ends_as_a_whole_one_does_and_its_export_agrees(torch, tmp_path, monkeypatch):
    import onnxruntime

    from training import examples, train
    from training.__main__ import main

    monkeypatch.setattr(examples, "SCENES_PER_SET", 3)
    monkeypatch.setattr(examples, "BATCHES", ((64, 2),))
    monkeypatch.setattr(train, "LEARNING_RATE", 0.1)  # so that four steps show
    whole = train.Training(seed=0)
    whole.run(4, tmp_path / "whole.pt")
    train.Training(seed=0).run(2, tmp_path / "parts.pt")
    main(["--steps", "4", "--threads", "1", "--checkpoint", f"{tmp_path}/parts.pt", "--output", f"{tmp_path}/out.onnx"])

    images = np.random.default_rng(0).poisson(5, (2, 1, 48, 80)).astype(np.float32)
    exported = onnxruntime.InferenceSession(tmp_path / "out.onnx").run(None, {"image": images})[0]
    trained, fresh = (each(torch.from_numpy(images))[0].numpy() for each in (whole.average, train.Training(0).average))
    np.testing.assert_allclose(exported, trained, atol=1e-4)
    assert np.abs(trained - fresh).max() > 1e-2
