import threading

import numpy as np
import pytest
from stacks import names, noisy, pixels, save

from napari_nlmeans.batch import run_batch, running, working


def files(count):
    return [save(f"{seed}.tif", noisy(seed=seed)) for seed in range(count)]


def test_small_files_overlap_and_are_reported_in_order_with_the_same_pixels(monkeypatch):
    inputs = files(3)
    inputs.insert(1, "absent.tif")
    alone = run_batch(inputs, "alone", "nlm", threads=1)
    together, run, seen = threading.Barrier(3, timeout=60), working.run, []

    def meet(*arguments):
        together.wait()
        return run(*arguments)

    def report(outcome):
        seen.append((outcome.input, outcome.message, threading.current_thread()))

    monkeypatch.setattr(working, "run", meet)
    run_batch(inputs, "out", "nlm", threads=4, report=report)
    assert seen == [(outcome.input, outcome.message, threading.current_thread()) for outcome in alone.outcomes]
    assert all(np.array_equal(pixels(f"out/{name}"), pixels(f"alone/{name}")) for name in names("alone"))


@pytest.mark.parametrize(("small", "at_work"), [(10**6, 2), (10, 1)])
def test_few_are_at_work_and_stopping_clears_them_all(monkeypatch, small, at_work):
    begun, pulses = [], []

    def endless(plan, image, out, control):
        begun.append(control.threads)
        while True:
            control.progress(1, 2)
            threading.Event().wait(0.01)

    def progress(*_):
        if len(begun) >= at_work:
            pulses.append(1)
        if len(pulses) > 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(working, "run", endless)
    monkeypatch.setattr(running, "_SMALL_PIXELS", small)
    with pytest.raises(KeyboardInterrupt):
        run_batch(files(5), "out", "nlm", threads=2, progress=progress)
    assert begun == [2 // at_work] * at_work
    assert names("out") == []


def test_an_error_in_report_is_the_callers_and_no_files():
    def report(_):
        raise ValueError("mine")

    with pytest.raises(ValueError, match="mine"):
        run_batch(files(4), "out", "nlm", threads=2, report=report)
    assert not any(name.startswith(".") for name in names("out"))
