"""Runs that crash, or that meet another."""

from pathlib import Path

import numpy as np
import pytest
from stacks import names, noisy, save

from napari_nlmeans.batch import run_batch, working
from napari_nlmeans.io import staging


def status(output, **settings):
    (outcome,) = run_batch("a.tif", output, "gaussian", **{"width": 1, **settings}).outcomes
    return outcome.status


@pytest.mark.parametrize("dtype", ["uint16", "float32"])
@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".nii", ".mrc", ".npy", ".ome.zarr"])
def test_zeros_in_an_output_are_noticed(suffix, dtype):
    save("a.tif", noisy(2, size=(100, 100)), "ZYX")
    output = Path(f"b{suffix}")
    assert [status(output, dtype=dtype), status(output, dtype=dtype)] == ["done", "skipped"]
    damaged = max(output.glob("0/c/*/*/*")) if output.is_dir() else output
    with damaged.open("r+b") as file:
        file.seek(damaged.stat().st_size // 2)
        file.write(bytes(64))
    assert status(output, dtype=dtype) == "failed"


@pytest.mark.parametrize("suffix", [".npy", ".ome.zarr", ".tif"])
def test_a_run_that_dies_as_its_result_gets_its_name_is_done(suffix, monkeypatch):
    def die(stage, path):
        if path.name == f"b{suffix}":
            raise SystemExit
        clear(stage, path)

    clear = staging._clear
    save("a.tif", noisy())
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(staging, "_clear", die)
        status(f"b{suffix}")
    assert status(f"b{suffix}") == "skipped"
    assert not list(Path().glob("*partial*"))


@pytest.mark.parametrize("suffix", [".npy", ".ome.zarr", ".tif"])
def test_two_runs_into_one_folder_both_succeed(suffix, monkeypatch):
    def overtaken(*arguments):
        monkeypatch.undo()
        monkeypatch.chdir(folder)
        assert run_batch("in", "out", "gaussian", suffix=suffix, removed="gone").ok
        return working.run(*arguments)

    folder = Path.cwd()
    save("in/a.tif", noisy())
    save("in/cells_mask.tif", np.eye(4, dtype="u1").repeat(9, 0).repeat(9, 1))
    monkeypatch.setattr(working, "run", overtaken)
    summary = run_batch("in", "out", "gaussian", suffix=suffix, removed="gone")
    assert (summary.ok, len(summary.skipped)) == (True, 1)
    assert [name for name in names("out") if name[0] != "."] == [f"a{suffix}", "cells_mask.tif"]
