"""How well jobs divide among many cores.

    python benchmarks/cores.py DATA [pieces] [lock] [scaling]

``pieces`` counts what threads can share, and ``lock`` measures what they cannot; both need only one core, and the
second needs Linux. ``scaling`` times whole jobs on all the cores that there are.
"""

import random
import resource
import threading
import time
from functools import partial

import numpy as np
from against import jobs, photons
from common import fastest, main, table

import napari_nlmeans as nlm
from napari_nlmeans.batch import cluster
from napari_nlmeans.core.arrays.boxes import split
from napari_nlmeans.core.engine import running as engine
from napari_nlmeans.core.engine.pixels import tile_result
from napari_nlmeans.core.threads.cancel import Cancel
from napari_nlmeans.core.threads.control import thread_count
from napari_nlmeans.core.workbench import Fitted, Settings, make_plan

JOBS = {
    "512x512": ((512, 512), "YX", "YX"),
    "2048x2048": ((2048, 2048), "YX", "YX"),
    "4x512x512": ((4, 512, 512), "TYX", "YX"),
    "100x1024x1024": ((100, 1024, 1024), "TYX", "YX"),
    "189x233x197 along ZYX": ((189, 233, 197), "ZYX", "ZYX"),
}
METHODS = ("auto", "collaborative", "nlm", "nlm_direct", "two_stage", "tv")
USUAL_AUTO = {"effort": "lean", "blend": {"learned": 0.5, "collaborative": 0.3, "half_scale": 0.2}}
THREADS = 64


def bands_of(plan, image, tile):
    """The most pieces that one pass over a tile offers to idle threads."""
    counts = [1]

    def share(function, items):
        items = list(items)
        counts.append(len(items))
        return map(function, items)

    stopped = Cancel()
    stopped.set()  # the kernels then return at once
    if plan.shares_work:
        tile_result(plan, image, tile, stopped, share)
    return max(counts)


def pieces(_):
    rows = []
    for name, (shape, axes, along) in JOBS.items():
        image = np.broadcast_to(np.float32(0), shape)
        for method in METHODS:
            if len(along) > nlm.methods()[method].max_axes:
                continue
            tuned = Fitted(tuned=(USUAL_AUTO if method == "auto" else {},))
            plan = make_plan(image, Settings(method=method, axes=axes, along=along, sigma=1.0), tuned)
            tiles = list(split(plan.layout.everything, plan.tile_shape, even=True))
            bands = bands_of(plan, image, tiles[0])
            tasks = cluster.parts_of(plan, engine.independent_blocks(plan, image, None), THREADS)
            rows.append([name, method, len(tiles), bands, len(tiles) * bands, sum(map(len, tasks))])
    print(table(["Image", "Method", "Tiles", "Bands per tile", "Pieces", f"Tasks on {THREADS} cluster threads"], rows))


def whole_jobs(data):
    """By name, each as a function of the number of threads, and already compiled."""
    known = jobs(data)
    chosen = {name: known[name]()[:2] for name in ("told", "frame", "nlm", "stack", "movie")}
    chosen["long stack"] = photons(data, 32, 1024), {}
    for name, (image, options) in chosen.items():
        nlm.denoise(image[tuple(slice(0, n) for n in (10, 64, 64)[-image.ndim :])], **options)
        yield f"{name}, {'x'.join(map(str, image.shape))}", partial(nlm.denoise, image, **options)


def share_in_the_lock(job):
    """A second thread wakes at random moments. If the interpreter's lock is held, it has to go to sleep once more."""
    waited, finished = [], threading.Event()

    def sleeps():
        return resource.getrusage(resource.RUSAGE_THREAD).ru_nvcsw

    def probe():
        while not finished.is_set():
            before = sleeps()
            time.sleep(random.uniform(0.001, 0.003))
            waited.append(sleeps() > before + 1)

    thread = threading.Thread(target=probe)
    thread.start()
    while len(waited) < 2000:
        job(threads=1)
    finished.set()
    thread.join()
    return np.mean(waited)


def lock(data):
    rows = [[name, f"{share_in_the_lock(job):.1%}"] for name, job in whole_jobs(data)]
    print(table(["Job, on one thread", "Time in the interpreter's lock"], rows))


def scaling(data):
    counts = [2**power for power in range(thread_count(None).bit_length())]
    rows = []
    for name, job in whole_jobs(data):
        seconds = fastest(*(partial(job, threads=count) for count in counts), rounds=1)
        rows.append([name, seconds[0], *seconds[0] / seconds[1:]])
    print(table(["Job", "One thread, s", *(f"Times as fast on {count}" for count in counts[1:])], rows))


if __name__ == "__main__":
    main(__doc__, [pieces, lock, scaling])
