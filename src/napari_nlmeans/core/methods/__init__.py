"""One file per method. Each defines ``METHOD``, and is found by being here."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Mapping
from functools import cache
from types import MappingProxyType

from .method import Method

_FAMILIES = ("auto", "nlm", "learned", "baseline")
_SHARED = ("method", "parts", "tuning")  # every other module here is a method


def _rank(method: Method) -> tuple[int, bool, str]:
    """By family and then by name, except that non-local means itself leads its variants."""
    return _FAMILIES.index(method.family), not method.name.startswith("nlm"), method.name


@cache
def methods() -> Mapping[str, Method]:
    """List the denoisers that `denoise` accepts.

    Returns
    -------
    methods : Mapping[str, Method]
        A read-only mapping from each method's name to its record, which has a ``description``, a ``citation`` and
        its ``parameters`` by name. ``"auto"`` comes first, and the baselines last.

    See Also
    --------
    denoise : Run one of them.

    Examples
    --------
    >>> import napari_nlmeans as nlm
    >>> list(nlm.methods())[:2]
    ['auto', 'nlm']
    >>> list(nlm.methods()["collaborative"].parameters)
    ['patch_size', 'search_size', 'group_size']
    """
    names = [module.name for module in pkgutil.iter_modules(__path__) if module.name not in _SHARED]
    found = [importlib.import_module(f"{__name__}.{name}").METHOD for name in names]
    return MappingProxyType({method.name: method for method in sorted(found, key=_rank)})
