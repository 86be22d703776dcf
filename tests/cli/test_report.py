import base64
import re
from dataclasses import replace
from html import unescape
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image
from stacks import noisy, pixels, save

from napari_nlmeans import io
from napari_nlmeans.cli.app import cli


def denoise(*words):
    return CliRunner().invoke(cli, ["denoise", "-m", "nlm", *words])


def test_one_page_with_doubtful_files_first():
    save("Doe_John/a&amp;'b.tif", noisy(2), "CYX")
    save("Doe_John/loud.tif", 4 * noisy(size=(96, 96)))
    Path("Doe_John/torn.tif").write_bytes(b"II*")
    for _ in range(2):  # the second run finds the results, and must still give their verdicts
        denoise(str(Path("Doe_John").absolute()), "-o", "out", "--sigma", "10", "--report", "r.html")
        page = Path("r.html").read_text("utf-8")
        assert list(map(unescape, re.findall("<h2>(.*?)</h2>", page))) == ["torn.tif", "loud.tif", "a&amp;'b.tif"]
        assert "Leave --sigma out" in page
        assert "Doe_John" not in page
        pictures = [np.array(Image.open(BytesIO(base64.b64decode(each)))) for each in re.findall('base64,(.*?)"', page)]
        assert len(pictures) == page.count("src=") == 9
        raw, result, removed = pictures[3:6]
        assert np.corrcoef(result.ravel(), pixels("out/a&amp;'b.tif")[0].ravel())[0, 1] > 0.99
        assert raw[:, :20].std() > 2 * result[:, :20].std()
        assert abs(removed.mean() - 128) < 5


@pytest.mark.parametrize("spelt", [Path, Path.absolute])
def test_the_other_files_of_a_set_do_not_name_the_folder(monkeypatch, spelt):
    members = [Path(save(f"Doe_John/t{t}.tif", noisy(seed=t))).absolute() for t in range(2)]
    read = io.read
    monkeypatch.setattr(io, "read", lambda path, **how: [replace(one, files=members) for one in read(path, **how)])
    denoise(str(spelt(Path("Doe_John"))), "-o", "out", "--sigma", "10", "--report", "r.html")
    page = Path("r.html").read_text("utf-8")
    assert "Passed over (read as part of t0.tif): t1.tif" in page
    assert "Doe_John" not in page


def test_a_failure_does_not_name_the_folder_for_what_was_removed():
    save("in/a.tif", noisy())
    save("Doe John/a.tif", noisy())
    denoise("in", "-o", "out", "--sigma", "10", "--removed", "Doe John", "--report", "r.html")
    page = Path("r.html").read_text("utf-8")
    assert re.search("Failed.</b> .*a.tif.* may be raw data", page)
    assert "Doe John" not in page


def test_a_page_that_is_no_report_stays():
    save("a.tif", noisy())
    Path("notes.html").write_text("mine")
    assert "is no report" in denoise("a.tif", "-o", "b.tif", "--report", "notes.html").output
    assert ".html" in denoise("a.tif", "-o", "b.tif", "--report", "a.tif", "--overwrite").output
    assert Path("notes.html").read_text() == "mine"
