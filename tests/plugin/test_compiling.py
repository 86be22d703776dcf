"""The Denoise panel compiles before it is given an image."""

import threading

from napari_nlmeans.plugin.panels import denoise
from napari_nlmeans.plugin.panels.denoise import DenoisePanel
from napari_nlmeans.plugin.work import compiling


def test_panels_start_one_compilation_and_do_not_wait_for_it(open_panel, monkeypatch, wait):
    may_end, threads = threading.Event(), []

    def compile_slowly():
        threads.append(threading.current_thread())
        may_end.wait()

    monkeypatch.setattr(compiling, "_denoise_a_small_frame", compile_slowly)
    monkeypatch.setattr(denoise, "compile_ahead", compiling.compile_ahead)
    compiling.compile_ahead.cache_clear()
    try:
        open_panel(DenoisePanel)
        open_panel(DenoisePanel)
        wait(lambda: threads)
        assert compiling.is_compiling()
    finally:
        may_end.set()
    assert [thread.daemon for thread in threads] == [True]
