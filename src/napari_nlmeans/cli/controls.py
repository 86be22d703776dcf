"""What messages call the controls on the command line."""

from ..core.messages import Controls, Name

OPTIONS = Controls(
    axes=Name("--axes", "--axes {}"),
    along=Name("--along", "--along {}"),
    method=Name("--method", "--method {}"),
    preserve=Name("--preserve", "--preserve {}"),
    sigma="--sigma",
    strength="--strength",
    camera="--camera-offset, --camera-gain and --camera-variance",
    refit="--refit",
    no_mask="--no-mask",
    overwrite="--overwrite",
    measure_noise="Leave --sigma out, or the noise model",
)
