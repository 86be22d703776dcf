"""Every public name can be reached, and has a numpydoc docstring whose examples run."""

import doctest
import inspect
import operator
import re
import subprocess
import sys
from pathlib import Path

import pytest

import napari_nlmeans as nlm

CLASSES = ("Recipe", "NoiseModel", "ChannelNoise")
IN_SUBPACKAGES = (
    *("io.read", "io.write", "io.can_hold", "io.create", "io.Record", "io.FileError"),
    *("batch.run_batch", "plugin.denoise_layer"),
)
INTERNAL = ("plan", "from_plan", "level_in", "check_plane")  # they take or give private types
FROM_A_PAPER = ("denoise", "estimate_sigma", "method_noise", "mse", "psnr", "ssim", "ssim_map")


def methods_of(name):
    """Properties are left out: they belong under their class's Attributes."""
    members = vars(getattr(nlm, name))
    return [
        f"{name}.{key}"
        for key, member in members.items()
        if key[0] != "_" and key not in INTERNAL and _is_method(member)
    ]


def _is_method(member):
    return inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)


PUBLIC = [name for name in nlm.__all__ if name != "__version__"]
PUBLIC += [method for name in CLASSES for method in methods_of(name)]
PUBLIC += IN_SUBPACKAGES
every_name = pytest.mark.parametrize("name", PUBLIC)


def look_up(name):
    return operator.attrgetter(name)(nlm)


def sections(thing):
    """The text under each underlined heading of a docstring."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(thing.__doc__ or ""), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def arguments(thing):
    if inspect.isclass(thing) and issubclass(thing, BaseException):
        return []
    return [name for name in inspect.signature(thing).parameters if name != "self" and name[0] != "_"]


@every_name
def test_sections(name):
    thing = look_up(name)
    found = sections(thing)
    assert ">>>" in found.get("Examples", ""), "no Examples"

    entries = re.findall(r"^(\S.*?)(?: :.*)?$", found.get("Parameters", ""), flags=re.MULTILINE)
    described = {word for entry in entries for word in re.findall(r"\w+", entry)}
    assert [argument for argument in arguments(thing) if argument not in described] == [], "not under Parameters"

    if not inspect.isclass(thing) and inspect.signature(thing).return_annotation not in (None, "None"):
        assert "Returns" in found or "Yields" in found, "no Returns"
    if name in FROM_A_PAPER:
        assert ":DOI:`10." in found.get("References", ""), "no References with a DOI"


@every_name
def test_examples_run(name, tmp_path, monkeypatch):
    """Each starts with no names and in an empty folder, as when it is pasted into a new session."""
    monkeypatch.chdir(tmp_path)
    text = look_up(name).__doc__ or ""
    examples = doctest.DocTestParser().get_doctest(text, globs={}, name=name, filename=None, lineno=0)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed, attempted = runner.run(examples, out=report.append)
    assert attempted, "no example ran"
    assert not failed, "".join(report)


def test_the_reference_names_nothing_more_in_subpackages():
    reference = (Path(__file__).parents[1] / "docs" / "python.md").read_text("utf-8")
    assert set(re.findall(r"`((?:io|batch|plugin)\.\w+)", reference)) == set(IN_SUBPACKAGES)


def test_subpackages_load_on_first_use():
    code = """
import sys
import napari_nlmeans as nlm
assert not {"napari_nlmeans.batch", "napari_nlmeans.plugin"} & set(sys.modules)
assert {"io", "batch", "plugin"} <= set(dir(nlm))
assert nlm.io.read and nlm.batch.run_batch and nlm.plugin.denoise_layer
assert not {"napari", "qtpy", "numba"} & set(sys.modules)
assert not hasattr(nlm, "nothing")
"""
    subprocess.run([sys.executable, "-c", code], check=True)
