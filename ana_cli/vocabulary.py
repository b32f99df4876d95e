"""Names that the fit, the run folder and the commands must agree on."""

FINISHED = ("converged", "max_iterations")  # the statuses whose numbers are estimates
PROGRESS_COLUMNS = ("iteration", "seconds", "generator_loss", "discriminator_loss")  # then scalars
SHOWN_GROUPS = 12  # that get a panel of their own
