"""From the files and folders that a user names to the images in them, each with a name of its own."""

from __future__ import annotations

import glob
import hashlib
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path, PurePath

from .. import io
from ..io.suffixes import StrPath, natural
from .walking import Input, Walk, real, stem_of


def place_of(path: Path) -> Path:
    """The same for every spelling of one name. Two links to one file differ, and each gets its result."""
    return real(path) if path.is_dir() else real(path.parent) / path.name


def _named(inputs: Iterable[StrPath]) -> Iterator[Path]:
    for name in (os.fspath(given) for given in inputs):
        if not name:
            raise ValueError("An input's name is empty.")
        # Windows' shells, and forms, leave patterns unexpanded.
        matches = [] if os.path.lexists(name) else sorted(glob.glob(name), key=natural)  # noqa: PTH207
        yield from map(Path, matches or [name])


def _longer_name(source: Input, *, parent_count: int, with_suffix: bool) -> str:
    parents = source.path.absolute().parent.parts[1:]
    nearest_parents = parents[-parent_count:] if parent_count else ()
    name = "_".join([*nearest_parents, source.name.name])
    if with_suffix:
        name += io.split_name(source.path)[1].replace(".", "_")
    return name


def _renamed(source: Input, name: str) -> Input:
    return replace(source, name=source.name.with_name(name))


def _distinct(group: list[Input]) -> list[Input]:
    """Names for inputs that would share one: with their suffixes, or as many parent folders as it takes."""
    most_parents = max(len(source.path.absolute().parent.parts[1:]) for source in group)
    for parent_count in range(most_parents + 1):
        for with_suffix in (False, True):
            names = [_longer_name(source, parent_count=parent_count, with_suffix=with_suffix) for source in group]
            if len({name.casefold() for name in names}) == len(group):
                return [_renamed(source, name) for source, name in zip(group, names, strict=True)]
    return [_with_digest(source) for source in group]


def _with_digest(source: Input) -> Input:
    digest = hashlib.sha256(os.fsencode(source.path.absolute())).hexdigest()[:6]
    return _renamed(source, f"{source.name.name}_{digest}")


def _collisions(sources: list[Input]) -> list[list[int]]:
    groups = defaultdict(list)
    for index, source in enumerate(sources):
        groups[str(source.name).casefold()].append(index)  # the output's disk may ignore case
    return [group for group in groups.values() if len(group) > 1]


def gather(inputs: Iterable[StrPath], walk: Walk) -> list[Input]:
    """The images among files, patterns and folders, in order and each once. Their names may still collide.

    A name that is missing, or a folder without images, is kept, so that reading it reports the cause.
    """
    paths = list(_named(inputs))
    found: dict[Path, Input] = {}
    for path in paths:
        contents, earlier_asides = [], len(walk.asides)
        if path.is_dir() and not io.is_image(path):
            contents = walk.through(path, stem_of(path) if len(paths) > 1 else PurePath())
        has_copies = any(aside.name for aside in walk.asides[earlier_asides:])
        if not contents and not has_copies:
            contents = [Input(path, stem_of(path))]
        for source in contents:
            first = found.setdefault(place_of(source.path), source)
            if source.named:
                found[place_of(source.path)] = replace(first, named=True)
    return list(found.values())


def set_apart(inputs: list[Input]) -> list[Input]:
    """The inputs, each with a name of its own."""
    sources = list(inputs)
    for group in _collisions(sources):
        for index, source in zip(group, _distinct([sources[i] for i in group]), strict=True):
            sources[index] = source
    for group in _collisions(sources):  # a new name may be another source's own
        for index in group:
            sources[index] = _with_digest(sources[index])
    return sources
