"""The best blind result: a blend of filters, weighted to leave the least estimated error."""

from __future__ import annotations

from ..method import Method, Parameter, by_name
from . import collaborative

METHOD = Method(
    "auto",
    "Automatic",
    "The best result with nothing to set. Collaborative filtering at several scales is blended in the proportions that "
    "leave the least estimated error on a sample of the data.",
    "Herbreteau and Kervrann (2022), ECCV, 281-297; Ramani, Blu and Unser (2008), IEEE Transactions on Image "
    "Processing 17(9), 1540-1554",
    by_name(
        Parameter(
            "blend", "weights", "The share of each part.", choices=("collaborative",), example={"collaborative": 1.0}
        )
    ),
    lambda context, blend: collaborative.build(context),
    family="auto",
    symmetric=False,
    always_tuned=True,
    tune=lambda trial, blend: {"blend": {"collaborative": 1.0}},
)
