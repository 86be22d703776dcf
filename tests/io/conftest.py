import warnings

import pytest

from napari_nlmeans.io import arrays, reading
from napari_nlmeans.io.formats.tiff import reader as tiff_reader
from napari_nlmeans.io.formats.tiff import writer as tiff_writer


@pytest.fixture(autouse=True)
def _without_the_libraries_deprecations():
    """pynrrd and mrcfile write our samples with calls that Python 3.12 and NumPy 2.5 warn of."""
    warnings.filterwarnings("ignore", "datetime.datetime.utcnow", DeprecationWarning, "nrrd")
    warnings.filterwarnings("ignore", "Setting the dtype", DeprecationWarning, "numpy")


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    """Run a test twice, the second time with limits so low that its files take the paths of huge ones."""
    if request.param == "large":
        monkeypatch.setattr(reading, "SMALL_BYTES", 0)
        monkeypatch.setattr(arrays, "BLOCK_BYTES", 4096)
        for module in (arrays, tiff_reader, tiff_writer):
            monkeypatch.setattr(module, "CACHE_BYTES", 1000)
    return request.param
