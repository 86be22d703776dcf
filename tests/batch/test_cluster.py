"""A real scheduler and real worker processes, all on loopback."""

import contextlib
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import distributed
import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_array_equal
from stacks import names, noisy, pixels, save

import napari_nlmeans as nlm
from napari_nlmeans import io
from napari_nlmeans.batch import adapting, cluster, run_batch
from napari_nlmeans.cli.app import cli
from napari_nlmeans.core.plan import tiling
from napari_nlmeans.io import inbox, reading

WORKER = """
import asyncio, sys, distributed

async def work():
    async with distributed.Worker(sys.argv[1], host="127.0.0.1", nthreads=1, dashboard_address="127.0.0.1:0") as worker:
        await worker.finished()

asyncio.run(work())
"""


@contextlib.contextmanager
def scheduler():
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **options) as local:
        yield local


@contextlib.contextmanager
def worker(address):
    with subprocess.Popen([sys.executable, "-c", WORKER, address], stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def client():
    with (
        scheduler() as local,
        worker(local.scheduler_address),
        distributed.Client(local.scheduler_address, set_as_default=False) as client,
    ):
        client.wait_for_workers(1, timeout=120)
        yield client


def test_the_same_pixels_although_a_worker_is_killed(client, monkeypatch):
    monkeypatch.setattr(reading, "SMALL_BYTES", 0)  # the workers read for themselves
    save("a.ome.zarr", noisy(24, size=(256, 256)), "ZYX")
    run_batch("a.ome.zarr", "here.ome.zarr", "nlm")
    survivors, most, address = set(client.nthreads()), 0, client.scheduler.address
    with worker(address) as victim:
        client.wait_for_workers(2, timeout=120)

        def progress(done, total):
            nonlocal most
            if done and victim.poll() is None:
                busy = client.processing()
                most = max(most, sum(map(len, busy.values())))
                if any(tasks for name, tasks in busy.items() if name not in survivors):
                    victim.kill()

        assert run_batch("a.ome.zarr", "there.ome.zarr", "nlm", scheduler=address, progress=progress).ok
        assert victim.poll() is not None
    assert_array_equal(pixels("there.ome.zarr"), pixels("here.ome.zarr"))
    assert 0 < most <= 4  # of 24 blocks


def test_the_command_with_seams_a_mask_and_a_sigma_map(client, monkeypatch):
    monkeypatch.setattr(tiling, "block_shape", lambda *_: (3, 25, 30))
    save("a.tif", noisy(6), "ZYX")
    save("mask.tif", (noisy() > 100).astype(np.uint8))
    save("sigma.tif", np.linspace(5, 15, 48, dtype=np.float32) * np.ones((40, 1), np.float32))
    words = ["denoise", "a.tif", "-m", "nlm", "--along", "ZYX", "--mask", "mask.tif", "--sigma", "sigma.tif"]
    words += ["--dtype", "float32"]
    result = CliRunner().invoke(cli, [*words, "-o", "there.tif", "--scheduler", client.scheduler.address])
    assert result.exit_code == 0, result.output
    monkeypatch.setattr(tiling, "block_shape", lambda *_: (6, 40, 48))
    CliRunner().invoke(cli, [*words, "-o", "here.tif"])
    assert_array_equal(pixels("there.tif"), pixels("here.tif"))


def test_a_block_that_fails_on_a_worker_fails_only_its_file(client):
    image = noisy(dtype=np.float32)
    save("b.tif", image)
    image[3, 3] = np.nan
    summary = run_batch([save("a.tif", image), "b.tif"], "out", "nlm", dtype="uint8", scheduler=client)
    assert "missing values" in summary.failed[0].message
    assert names("out") == ["b.tif"]


def test_another_release_on_the_workers_is_refused(client, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "0.0")
    with pytest.raises(cluster.ClusterError, match="Use one release"):
        run_batch(save("a.tif", noisy()), "out", "nlm", scheduler=client)
    assert names("out") == []


def test_a_scheduler_that_goes_away_or_is_not_there(monkeypatch, caplog):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 1)
    save("a.tif", noisy())
    with scheduler() as local:
        address = local.scheduler_address

        def progress(*_):
            if "no workers" in caplog.text:
                local.close()

        with pytest.raises(cluster.ClusterError, match="went away"):
            run_batch("a.tif", "b.tif", "nlm", scheduler=address, progress=progress)
    with pytest.raises(cluster.ClusterError, match="No scheduler answers"):
        run_batch("a.tif", "b.tif", "nlm", scheduler=address)
    with pytest.raises(cluster.ClusterError, match="no such scheduler file"):
        run_batch("a.tif", "b.tif", "nlm", scheduler="scheduler.json")
    assert names(".") == ["a.tif"]


def test_a_camera_and_the_check_work_on_a_cluster(client):
    save("a.tif", noisy(2), "ZYX")
    offset = np.random.default_rng(0).normal(0, 2, (40, 48))
    camera = replace(nlm.NoiseModel.from_camera(offset, 0.7, 4), doubt="It is odd.")
    here = run_batch("a.tif", "here.tif", "nlm", noise=camera)
    there = run_batch("a.tif", "there.tif", "nlm", noise=camera, scheduler=client)
    assert "It is odd." in there.done[0].warnings
    assert there.done[0].warnings == here.done[0].warnings
    assert_array_equal(pixels("there.tif"), pixels("here.tif"))


@pytest.mark.parametrize("shared_disk", [True, False])
def test_workers_write_their_own_chunks_if_they_can(client, monkeypatch, shared_disk):
    save("a.tif", np.moveaxis(noisy(3, size=(40, 600)), 0, -1), "YXS")  # a zarr stores these in another order
    run_batch("a.tif", "here.ome.zarr", "nlm", sigma=10)
    accepted, accept, make = [], inbox.Inbox.accept, inbox.Inbox
    monkeypatch.setattr(inbox.Inbox, "accept", lambda self, parcel: accepted.extend(parcel) or accept(self, parcel))
    monkeypatch.setattr(cluster, "_FEW_BLOCKS", 0)
    monkeypatch.setattr(cluster, "_TASKS_PER_THREAD", 1)
    if not shared_disk:
        monkeypatch.setattr(
            cluster, "inbox_for", lambda _: contextlib.nullcontext(make(Path("absent"), Path(), b"", None))
        )
    assert run_batch("a.tif", "there.ome.zarr", "nlm", sigma=10, scheduler=client).ok
    assert len(accepted) == (2 if shared_disk else 0)
    assert_array_equal(pixels("there.ome.zarr"), pixels("here.ome.zarr"))
    assert names(".") == ["a.tif", "here.ome.zarr", "there.ome.zarr"]


def test_a_late_worker_leaves_nothing():
    with io.create("a.ome.zarr", io.Record(noisy()), "uint16") as out, inbox.inbox_for(out) as late:
        pass
    assert late.deliver((slice(0, 40), slice(0, 48)), noisy()) is None
    assert [path.name for path in Path().iterdir()] == ["a.ome.zarr"]
    assert not pixels("a.ome.zarr").any()


def test_a_volume_of_one_block_goes_out_in_tiles(client, monkeypatch):
    monkeypatch.setattr(tiling, "tile_shape", lambda *_, **__: (4, 25, 48))
    submitted, submit = [], cluster._submit
    monkeypatch.setattr(cluster, "_submit", lambda *arguments: submitted.append(1) or submit(*arguments))
    save("a.tif", noisy(7), "ZYX")
    for output, where in (("here.tif", None), ("there.tif", client)):
        assert run_batch("a.tif", output, "nlm", along="ZYX", dtype="float32", scheduler=where).ok
    assert len(submitted) == 4
    assert_array_equal(pixels("there.tif"), pixels("here.tif"))


def test_small_files_are_fitted_and_denoised_on_the_workers(client, monkeypatch):
    inputs = [save(f"{seed}{suffix}", noisy(seed=seed)) for seed in (0, 1) for suffix in (".tif", ".nii.gz")]
    here = run_batch(inputs, "here", "nlm")
    monkeypatch.setattr(adapting, "plan_job", None)
    there = run_batch(inputs, "there", "nlm", scheduler=client)
    assert [each.recipe.to_json() for each in there.done] == [each.recipe.to_json() for each in here.done]
    for name in names("here"):
        assert_array_equal(pixels(f"there/{name}"), pixels(f"here/{name}"))
