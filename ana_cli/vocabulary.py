"""Names that the fit, the run folder and the commands must agree on."""

FINISHED = ("converged", "max_iterations")  # the statuses whose numbers are estimates
PROGRESS_COLUMNS = ("iteration", "seconds", "generator_loss", "discriminator_loss")  # then scalars
SHOWN_GROUPS = 12  # that get a panel of their own
NOT_CENSORED = "none"  # for problem.censored: values are taken as recorded, whatever a file flags
THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
