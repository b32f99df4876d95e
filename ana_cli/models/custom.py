"""The user's own simulator."""

from ana_cli.errors import InputError
from ana_cli.models import Model
from ana_cli.models.options import Options
from ana_cli.models.user_code import load_function
from ana_cli.observations import Observations
from ana_cli.settings import ProblemSettings


def build(settings: ProblemSettings, observations: Observations | None) -> Model:
    options = Options(settings.options, {"start": None})
    if not settings.simulator:
        raise InputError("Name your simulator, as in problem.simulator=model.py:simulate.")
    if settings.noise_dim is None:
        raise InputError(
            "Set problem.noise_dim to the number of standard normal draws that one row needs."
        )
    simulate, digest = load_function(settings.simulator)
    start = options.numbers("start") if options.is_set("start") else None
    summaries, more = (
        load_function(settings.summaries, "summaries") if settings.summaries else (None, "")
    )
    return Model(
        simulate, settings.noise_dim, start=start, summaries=summaries, digest=digest + more
    )
