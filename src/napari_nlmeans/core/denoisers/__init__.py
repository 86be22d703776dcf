"""One file per method. Each defines ``METHOD``, and is found by being here."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Mapping
from functools import cache
from types import MappingProxyType

from ..method import Method


@cache
def methods() -> Mapping[str, Method]:
    """Every denoiser by name, each with its ``description``, ``parameters`` and ``citation``."""
    names = [module.name for module in pkgutil.iter_modules(__path__) if not module.name.startswith("_")]
    found = [importlib.import_module(f"{__name__}.{name}").METHOD for name in names]
    found.sort(key=lambda m: (("auto", "nlm", "baseline").index(m.family), not m.name.startswith("nlm"), m.name))
    return MappingProxyType({method.name: method for method in found})
