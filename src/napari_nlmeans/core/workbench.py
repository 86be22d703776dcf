"""What the front ends may import from the core, beside its public names. A test holds them to it."""

from .arrays.axes import Layout, label_axes
from .arrays.boxes import Box, extent, split
from .arrays.chunk_cache import ChunkCache, has_large_chunks, scratch_file
from .arrays.reading import Window, check_image, check_memory, convert, read, working_type
from .description import Description, Parameter, check_number, figure, look_up, suggest
from .engine.running import estimated_seconds, independent_blocks, region, run
from .job.insight import estimated_error, window_weights
from .job.job import Result, carry_out, do_job
from .job.neighbours import (
    Gain,
    along_neighbours,
    duration,
    estimated_gain,
    is_unnamed_stack,
    named_stack,
    neighbours_in,
)
from .job.planning import find_noise, make_plan
from .methods.method import Method
from .noise.kinds import KINDS
from .noise.measure.estimators import ESTIMATORS, weak_texture_pixels
from .noise.measure.fit import Fit, fit_noise
from .noise.request import NoiseRequest
from .plan.plan import Fitted, Plan
from .plan.settings import Settings
from .quality.findings import Verdict
from .quality.method_noise import METHOD_NOISE
from .quality.metrics import METRICS, resolve_range
from .quality.photometry.intensities import Intensities
from .quality.photometry.sampled import spot_width
from .threads.cancel import Cancel, Cancelled, wait_for
from .threads.control import Control, Progress, thread_count

__all__ = [
    "ESTIMATORS",
    "KINDS",
    "METHOD_NOISE",
    "METRICS",
    "Box",
    "Cancel",
    "Cancelled",
    "ChunkCache",
    "Control",
    "Description",
    "Fit",
    "Fitted",
    "Gain",
    "Intensities",
    "Layout",
    "Method",
    "NoiseRequest",
    "Parameter",
    "Plan",
    "Progress",
    "Result",
    "Settings",
    "Verdict",
    "Window",
    "along_neighbours",
    "carry_out",
    "check_image",
    "check_memory",
    "check_number",
    "convert",
    "do_job",
    "duration",
    "estimated_error",
    "estimated_gain",
    "estimated_seconds",
    "extent",
    "figure",
    "find_noise",
    "fit_noise",
    "has_large_chunks",
    "independent_blocks",
    "is_unnamed_stack",
    "label_axes",
    "look_up",
    "make_plan",
    "named_stack",
    "neighbours_in",
    "read",
    "region",
    "resolve_range",
    "run",
    "scratch_file",
    "split",
    "spot_width",
    "suggest",
    "thread_count",
    "wait_for",
    "weak_texture_pixels",
    "window_weights",
    "working_type",
]
