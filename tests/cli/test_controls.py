"""Messages name options on the command line, and arguments in Python."""

import pickle

import pytest
from click.testing import CliRunner
from stacks import noisy, save

import napari_nlmeans as nlm
from napari_nlmeans.cli.app import cli
from napari_nlmeans.cli.controls import OPTIONS
from napari_nlmeans.core.quality.findings import LostLight


def said_by(line):
    return CliRunner().invoke(cli, line.split()).output


def test_a_finding_names_each_front_end_s_control():
    lost = LostLight(kept=0.5, width=2.7, channel=1)
    assert lost.describe() == "Channel 1: Faint spots kept only 50% of their light. To measure them, use preserve=2.7."
    assert lost.describe(OPTIONS).endswith("use --preserve 2.7.")


def test_a_warning_names_the_option():
    save("a.tif", noisy())
    assert "Leave --sigma out" in said_by("denoise a.tif -o b.tif -m nlm --sigma 300")


def test_a_refusal_names_the_option_and_leaves_the_file_s_name_alone():
    name = "{a}_refit=True.tif"
    save(name, noisy())
    said = said_by(f"denoise {name} -o b.tif -m nlm --along TYX")
    assert f"{name}: --along TYX needs one T axis" in said and "Name them with --axes." in said


def test_a_refusal_keeps_its_facts_on_the_way_back_from_a_cluster():
    with pytest.raises(ValueError, match=r"axes='\{Y\}' has the unknown letter") as caught:
        nlm.denoise(noisy(), axes="{Y}")
    assert pickle.loads(pickle.dumps(caught.value)).describe(OPTIONS).startswith("--axes {Y} has")
