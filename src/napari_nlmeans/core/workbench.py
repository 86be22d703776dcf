"""What the front ends may use of the core's jobs, beside its public names. A test holds them to it.

The core's ground floor knows nothing of denoising, and is open to all: `arrays`, `threads`, `description`, `fields` and
`messages`.
"""

# Every import is an export.
# ruff: noqa: F401
# mypy: implicit-reexport

from .arrays.boxes import split
from .arrays.chunk_cache import ChunkCache, has_large_chunks, scratch_file
from .engine.running import estimated_seconds, independent_blocks, region, run
from .job.insight import estimated_error, window_weights
from .job.job import Result, carry_out, do_job, verdict_on
from .job.neighbours import (
    AlongChoice,
    Gain,
    along_diffusion,
    along_neighbours,
    choose_along,
    estimated_gain,
    neighbours_in,
    plan_job,
)
from .job.planning import find_noise, make_plan
from .job.rounding import SavedType, type_to_save
from .methods.method import Method
from .network import weights_name
from .noise.kinds import KINDS
from .noise.measure.estimators import ESTIMATORS, weak_texture_pixels
from .noise.measure.fit import Fit, fit_noise
from .noise.request import NoiseRequest
from .plan.plan import Fitted, Plan
from .plan.settings import MethodName, Settings, Strength, Width
from .quality.findings import Verdict
from .quality.method_noise import METHOD_NOISE
from .quality.metrics import METRICS, resolve_range
from .quality.photometry.intensities import Intensities
from .quality.photometry.sampled import spot_width
from .threads.control import Control
