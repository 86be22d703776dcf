"""A batch as one HTML page that needs no other file. Of the images' headers it holds nothing."""

from __future__ import annotations

import base64
import itertools
import os
import re
from collections.abc import Iterator
from html import escape
from pathlib import Path

from .._version import __version__
from ..core.messages import Controls, InputError
from ..io.staging import staged
from .outcome import Outcome, Summary, by_reason
from .previews import Preview

_HEAD = """<!doctype html>
<meta name="generator" content="napari-nlmeans">
"""
_STYLE = """<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Denoising report</title>
<style>
body { font: 15px/1.45 system-ui, sans-serif; max-width: 56rem; margin: 2rem auto; padding: 0 1rem; color: #1c1c1c }
section { border-left: 5px solid #2e7d32; padding: .1rem 1rem; margin: 1.5rem 0; break-inside: avoid }
section.doubtful { border-color: #c77700; background: #fff8ec }
section.failed { border-color: #c62828; background: #fdf0f0 }
h2 { font-size: 1.05rem; margin: .6rem 0 }
h2, p, li { overflow-wrap: anywhere }
.row { display: flex; gap: .6rem }
figure { margin: 0 0 .5rem; flex: 0 1 260px }
img { width: 100%; max-height: 260px; object-fit: contain; image-rendering: pixelated; display: block }
figcaption, .minor { color: #555; font-size: .87rem }
details p { white-space: pre-line }
</style>
<h1>Denoising report</h1>
"""
_LEGEND = (
    "The pictures are a crop of the middle plane, pixel for pixel. Raw and result share one display range. What was "
    "removed should look like noise, with no shapes of the specimen in it."
)
_GRADES = {"failed": "Failed", "doubtful": "Look at this one", "fine": "Passed"}  # in the page's order


def check_name(path: Path, overwrite: bool) -> None:
    """An earlier report is replaced, so that the same command can be run again."""
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise ValueError(f"{path}: the report is one page. Give it a name that ends in .html.")
    if os.path.lexists(path) and not overwrite:
        with path.open("rb") as file:
            if file.read(len(_HEAD)) != _HEAD.encode():
                raise InputError(
                    "{path} exists, and is no report. Choose another name, or overwrite it ({controls.overwrite}).",
                    path=path,
                )


def _grade(outcome: Outcome) -> str:
    return "failed" if outcome.status == "failed" else "fine" if outcome.verdict.passed else "doubtful"


def _row(preview: Preview, *, with_channel: bool) -> str:
    figures = ""
    for name, png in (("Raw", preview.raw), ("Result", preview.result), ("Removed", preview.removed)):
        caption = f"{name}, channel {preview.channel}" if with_channel else name
        image = f'<img alt="{caption}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
        figures += f"<figure>{image}<figcaption>{caption}</figcaption></figure>"
    return f'<div class="row">{figures}</div>'


class _Page:
    def __init__(self, summary: Summary, controls: Controls, removed: Path | None) -> None:
        self._summary, self._controls, self._removed = summary, controls, removed
        every = (*summary.outcomes, *summary.copied, *summary.passed_over)
        folders = [outcome.input.absolute().parent.parts for outcome in every]
        shared = itertools.takewhile(lambda names: len(set(names)) == 1, zip(*folders, strict=False))
        self._shared_folder = Path(*(names[0] for names in shared))  # it may be named after a patient

    def _name(self, outcome: Outcome) -> str:
        path = outcome.input.absolute()
        return str(path.relative_to(self._shared_folder) if self._shared_folder.parts else path)

    def _without_folders(self, text: str, outcome: Outcome) -> str:
        """A message may name any file in the folders of the input and of the outputs."""
        paths = [
            spelt
            for path in (outcome.input, outcome.output, self._removed)
            if path
            for spelt in (path, path.absolute())
        ]
        folders = {f"{folder}{os.sep}" for path in paths for folder in (path, *path.parents) if folder.name}
        longest_first = "|".join(map(re.escape, sorted(folders, key=len, reverse=True)))
        return re.sub(rf"(?<![\w.-])({longest_first})", "", text)

    def _section(self, outcome: Outcome) -> Iterator[str]:
        grade = _grade(outcome)
        series = "" if outcome.series is None else f" [{outcome.series}]"
        yield f'<section class="{grade}"><h2>{escape(self._name(outcome) + series)}</h2>'
        words = outcome.remark(self._controls) if grade == "failed" else outcome.verdict.describe(self._controls)
        yield f"<p><b>{_GRADES[grade]}.</b> {escape(self._without_folders(words, outcome))}</p>"
        yield from (_row(preview, with_channel=len(outcome.previews) > 1) for preview in outcome.previews)
        if outcome.recipe and outcome.output:
            yield f'<p class="minor">{escape(outcome.message)} The result is {escape(outcome.output.name)}.</p>'
            text = escape(outcome.recipe.methods_sentence())
            yield f"<details><summary>Methods text</summary><p>{text}</p></details>"
        yield "</section>"

    def parts(self) -> Iterator[str]:
        summary = self._summary
        yield _HEAD + _STYLE
        yield f"<p>{summary.counts()}, with napari-nlmeans {__version__}. Doubtful files come first.</p>"
        yield f'<p class="minor">{_LEGEND}</p>'
        for outcome in sorted(summary.outcomes, key=lambda outcome: list(_GRADES).index(_grade(outcome))):
            yield from self._section(outcome)
        for what, others in (("Copied unchanged", summary.copied), ("Passed over", summary.passed_over)):
            short = [
                Outcome(Path(self._name(each)), None, each.status, self._without_folders(each.message, each))
                for each in others
            ]
            yield from (f'<p class="minor">{escape(line)}</p>' for line in by_reason(what, short))


def write_report(path: Path, summary: Summary, controls: Controls, removed: Path | None) -> None:
    with (
        staged(path.absolute(), overwrite=True, folder=False) as target,
        target.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        file.writelines(f"{part}\n" for part in _Page(summary, controls, removed).parts())
