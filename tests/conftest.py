import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data():
    """The folder of public test images; tests that ask for it skip where it is absent."""
    folder = Path(os.environ.get("NLMEANS_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no public test data: set NLMEANS_DATA")
    return folder
