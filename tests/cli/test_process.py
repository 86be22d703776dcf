"""What only a real process shows: the shell, signals, and what a kill leaves."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal
from stacks import names, noisy, pixels, save

from napari_nlmeans import Recipe
from napari_nlmeans.batch import run_batch
from napari_nlmeans.cli.console import progress_bar

pytestmark = pytest.mark.skipif(os.name != "posix", reason="POSIX signals and quoting")
SLOW = ["-m", "nlm_direct", "--sigma", "10", "--patch-size", "11", "--search-size", "31"]  # minutes, if left to run


def start(*words, **environment):
    return subprocess.Popen(
        [sys.executable, "-m", "napari_nlmeans", *words],
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | environment,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),  # a background job ignores it
    )


def stop(process, ready, number):
    """Send a signal once the process is at the chosen stage; return what it printed."""
    with process:
        try:
            while not ready():
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.01)
            process.send_signal(number)
            return process.communicate(timeout=60)[1]
        finally:
            process.kill()


def test_the_copied_command_gives_the_same_pixels(monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    name = '-it\'s $HOME; `a` "b"'
    save(f"{name}.tif", noisy(4), "ZYX", spacing=(5, 1, 1))
    recipe = Recipe.fit(noisy(4), "nlm", axes="TYX", along="TYX")
    subprocess.run(recipe.as_command(f"{name}.tif"), shell=True, check=True)
    assert_array_equal(pixels(f"{name}_denoised.tif"), recipe.apply(noisy(4)))


@pytest.mark.parametrize(
    ("number", "suffix"),
    [(signal.SIGINT, ".ome.zarr"), (signal.SIGTERM, ".tif"), (getattr(signal, "SIGHUP", None), ".npy")],
)
def test_a_signal_stops_a_run_cleanly(number, suffix):
    save("a.tif", noisy(16, size=(512, 512)))
    process = start("denoise", "a.tif", "-o", f"b{suffix}", *SLOW)
    printed = stop(process, lambda: any(Path().glob(".b*/[bs]*")), number)
    assert (process.returncode, names(".")) == (128 + number, ["a.tif"])
    assert printed.endswith("Stopped.\n")
    assert "Traceback" not in printed


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_waits_for_the_end_of_a_write(name):
    number, heard = signal.Signals[name], []
    before = signal.signal(number, lambda *_: heard.append(name))
    try:
        with progress_bar(quiet=True) as (progress, _):
            signal.raise_signal(number)
            assert heard == []
            progress(0, 1)
            assert heard == [name]
    finally:
        signal.signal(number, before)


def test_ctrl_c_during_the_first_compilation(tmp_path_factory):
    save("a.tif", noisy(size=(128, 128)))
    cache = tmp_path_factory.mktemp("cache")
    process = start("denoise", "a.tif", "-o", "b.tif", "-m", "nlm", NUMBA_CACHE_DIR=str(cache))
    printed = stop(process, lambda: any(cache.iterdir()), signal.SIGINT)
    assert (process.returncode, names(".")) == (130, ["a.tif"])
    assert "Traceback" not in printed


def test_after_a_kill_no_partial_file_has_the_name_and_the_next_run_tidies_up():
    save("a.tif", noisy(16, size=(512, 512)))
    stop(start("denoise", "a.tif", "-o", "b.tif", *SLOW), lambda: any(Path().glob(".b*/scratch")), signal.SIGKILL)
    assert not Path("b.tif").exists()
    assert run_batch("a.tif", "b.tif", "nlm", sigma=10, strength=0).ok
    assert names(".") == ["a.tif", "b.tif"]
