"""Raw data stays, "already done" is true, and every file of a folder is accounted for."""

import errno
import os
import shutil
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from stacks import names, noisy, save

from napari_nlmeans import io
from napari_nlmeans.batch import run_batch
from napari_nlmeans.batch.labels import is_label_image
from napari_nlmeans.core.arrays import limits
from napari_nlmeans.core.threads import cores
from napari_nlmeans.io import reading, staging


def run(inputs, output="out", **settings):
    return run_batch(inputs, output, "gaussian", **{"width": 1, "threads": 1, **settings})


def status(*args, **settings):
    (outcome,) = run(*args, **settings).outcomes
    return outcome.status


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def listed(outcomes):
    return sorted(outcome.input.as_posix() for outcome in outcomes)


def labels():
    image = np.zeros((40, 48), np.uint8)
    image[5:20, 5:20], image[20:35, 10:40] = 1, 7
    return image


def link(name, target):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    try:
        Path(name).symlink_to(Path(target).absolute())
    except OSError:
        pytest.skip("This system allows no links.")


@pytest.mark.parametrize("raw", ["in/day2", "day2"])
def test_a_folder_of_raw_data_is_no_output(raw):
    for seed, folder in enumerate(("in", raw)):
        save(f"{folder}/a.tif", noisy(seed=seed))
        save(f"{folder}/cells.tif", labels() + seed * labels())
        Path(folder, "a.json").write_text(str(seed))
    before = contents(".")
    assert len(run("in", raw, overwrite=True).failed) == 3
    assert contents(".") == before


def test_a_linked_slice_is_an_input():
    for z in range(3):
        link(f"in/z{z}.tif", save(f"raw/z{z}.tif", noisy(seed=z)))
    before = contents("raw")
    assert status("in", "raw/z1.tif", overwrite=True) == "failed"
    assert contents("raw") == before


def test_the_files_of_a_set_are_one_input_and_never_replaced(monkeypatch):
    members = [Path(save(f"in/t{t}.tif", noisy(seed=t))).absolute() for t in range(2)]
    read = io.read

    def read_set(path, **how):
        return [replace(one, files=members if Path(path).absolute() in members else ()) for one in read(path, **how)]

    monkeypatch.setattr(io, "read", read_set)
    before = contents("in")
    assert status("in/t0.tif", "in/t1.tif", overwrite=True) == "failed"
    assert status(save("a.tif", noisy()), "in/t1.tif", mask="in/t0.tif", overwrite=True) == "failed"
    assert contents("in") == before
    summary = run("in", "one.tif", stack=False)
    assert (listed(summary.done), listed(summary.passed_over)) == (["in/t0.tif"], ["in/t1.tif"])


def test_each_link_gets_a_result():
    save("a.tif", noisy())
    for name in ("in/s1/ref.tif", "in/s2/ref.tif"):
        link(name, "a.tif")
    link("in/s2/loop", "in")
    assert listed(run("in").passed_over) == ["in/s2/loop"]
    assert names("out") == ["s1/ref.tif", "s2/ref.tif"]


@pytest.mark.parametrize("suffix", [".tif", ".nii", ".npy"])
def test_one_changed_pixel_of_a_large_input_is_noticed(suffix, monkeypatch):
    monkeypatch.setattr(reading, "SMALL_BYTES", 0)
    image, name = noisy(7), f"a{suffix}"
    assert [status(save(name, image, "ZYX")), status(name), status(name, width=2)] == ["done", "skipped", "failed"]
    image[1, 0, 1] += 1
    Path(name).unlink()
    assert status(save(name, image, "ZYX")) == "failed"


def test_a_changed_affine_is_noticed():
    nibabel.save(nibabel.Nifti1Image(noisy(4), np.diag([1.0, 1, 2, 1])), "a.nii")
    run("a.nii")
    assert status("a.nii") == "skipped"
    nibabel.save(nibabel.Nifti1Image(noisy(4), np.diag([-1.0, 1, 2, 1])), "a.nii")
    assert status("a.nii") == "failed"


def test_an_output_that_has_changed_is_not_done():
    image = noisy(2, size=(260, 260))
    image[0] = 0  # zarr stores no chunk for it
    save("a.tif", image, "ZYX")
    assert [status("a.tif", "o.zarr"), status("a.tif", "o.zarr")] == ["done", "skipped"]
    shutil.rmtree("o.zarr/0/c/1")
    run("a.tif", "o.npy")
    np.save("o.npy", image)
    run("a.tif", "o.nii.gz")
    Path("o.nii.gz").write_bytes(Path("o.nii.gz").read_bytes()[:-900])
    for output in ("o.zarr", "o.npy", "o.nii.gz"):
        assert [status("a.tif", output), status("a.tif", output, overwrite=True)] == ["failed", "done"]


def test_every_file_is_accounted_for():
    save("in/a.tif", noisy())
    save("in/cells.ome.zarr", labels())
    for name in ("in/b.xyz", "in/.hidden"):
        Path(name).write_text("something")
    for suffix in (".tif", ".npy"):
        run("in/a.tif", f"in/earlier{suffix}")
    summary = run("in")
    passed_over = ["in/.hidden", "in/b.xyz", "in/earlier.npy", "in/earlier.tif"]
    assert (listed(summary.done), listed(summary.passed_over)) == (["in/a.tif"], passed_over)
    assert contents("out/cells.ome.zarr") == contents("in/cells.ome.zarr")
    assert all(Path(name).name in summary.describe() for name in (*passed_over, "cells.ome.zarr"))
    assert [len(summary.to_dict()[key]) for key in ("copied", "passed_over")] == [1, 4]
    assert listed(run(["in/earlier.tif", "in/cells.ome.zarr"], "named").done) == ["in/earlier.tif"]


def test_a_bids_dataset_comes_out_as_one():
    scan = Path("sub-01/dwi/sub-01_dwi.nii.gz")
    others = ("sub-01/anat/sub-01_dseg", "sub-01/fmap/sub-01_phasediff", "derivatives/x/sub-01/sub-01_stat")
    for name in (scan, *(f"{name}.nii.gz" for name in others)):
        save(f"in/{name}", noisy(3), "ZYX")
    for name in ("dataset_description.json", "README", ".bidsignore", "sub-01/dwi/sub-01_dwi.bval", "sub-01/a.tsv"):
        Path("in", name).write_text(name)
    for expected in ("done", "skipped"):
        assert status("in") == expected
        before, after = contents("in"), contents("out")
        assert before.pop(scan) != after.pop(scan)
        assert before == after
    Path("in/README").write_text("new")
    assert listed(run("in").failed) == ["in/README"]
    assert run("in", overwrite=True).ok
    assert Path("out/README").read_text() == "new"


@pytest.mark.parametrize("name", ["a.tif", "cell_mask_488.tif"])
@pytest.mark.parametrize("photons", [0.02, 0.5, 5, 500])
def test_noisy_objects_on_black_are_no_labels(name, photons):
    image = np.random.default_rng(0).poisson(float(photons) * labels())
    assert not is_label_image(Path(name), io.Record(image))


def test_a_result_that_cannot_take_its_name_is_kept(monkeypatch):
    def held_open(self, target):
        raise PermissionError(errno.EACCES, "Access is denied")

    save("a.tif", noisy())
    monkeypatch.setattr(staging, "_PAUSES", (0,))
    monkeypatch.setattr(Path, "replace", held_open)
    with pytest.raises(PermissionError, match=r"kept as .*a_new\.tif"):
        io.write("a.tif", io.Record(labels()), overwrite=True)
    assert names(".") == ["a.tif", "a_new.tif"]
    assert np.array_equal(tifffile.imread("a.tif"), noisy())
    assert np.array_equal(tifffile.imread("a_new.tif"), labels())


def test_the_stage_is_an_ordinary_folder_found_without_a_listing(monkeypatch):
    Path("plain").mkdir()
    iterdir, listings = Path.iterdir, []
    monkeypatch.setattr(Path, "iterdir", lambda self: listings.append(self) or iterdir(self))
    with staging.staged(Path("a.tif"), overwrite=False, folder=False) as target:
        assert target.parent.stat().st_mode == Path("plain").stat().st_mode
        target.touch()
    assert Path() not in listings


def test_a_short_write_is_a_full_disk():
    with pytest.raises(OSError, match="No space left"), staging.staged(Path("a"), overwrite=False, folder=False):
        raise OSError("90000 requested and 100 written")


def test_a_dicom_output_is_a_file_or_a_folder_and_replaces_only_its_like():
    def write(series):
        with staging.staged(Path("x.dcm"), overwrite=True, folder=False) as target:
            if series:
                target.mkdir()
            (target / "1.dcm" if series else target).write_bytes(bytes(128) + b"DICM napari-nlmeans")

    for series in (True, True, False, True):
        write(series)
        assert Path("x.dcm").is_dir() == series
    Path("x.dcm/raw.dcm").write_bytes(bytes(128) + b"DICM")
    with pytest.raises(io.FileError, match="not replaced"):
        write(True)


@pytest.mark.parametrize(
    ("variable", "membership", "files", "expected"),
    [
        ("3", "", {}, 3),
        ("many", "0::/", {"cpu.max": "max 100000"}, 64),
        ("8", "0::/a/b", {"a/cpu.max": "150000 100000", "a/b/cpu.max": "max 100000"}, 2),
        ("", "3:cpu:/docker/x", {"cpu/cpu.cfs_quota_us": "400000", "cpu/cpu.cfs_period_us": "100000"}, 4),
    ],
)
def test_threads_follow_the_job_and_the_container(variable, membership, files, expected, monkeypatch, tmp_path):
    for name, text in {"membership": membership, **files}.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    for name in cores._JOB_VARIABLES:
        monkeypatch.setenv(name, variable if name == "SLURM_CPUS_PER_TASK" else "")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(limits, "GROUPS", tmp_path)
    monkeypatch.setattr(limits, "MEMBERSHIP", tmp_path / "membership")
    assert cores.usable_cores() == expected
