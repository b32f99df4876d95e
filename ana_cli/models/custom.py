"""The user's own simulator."""

from ana_cli.blackbox.command import Command
from ana_cli.blackbox.identity import command_digest
from ana_cli.errors import InputError
from ana_cli.models import Model
from ana_cli.models.options import Options
from ana_cli.observations import Observations
from ana_cli.settings import ProblemSettings
from ana_cli.user_code import load_function


def build(settings: ProblemSettings, observations: Observations | None) -> Model:
    options = Options(settings.options, {"start": None})
    if not (settings.simulator or settings.command):
        raise InputError("Name your simulator, as in problem.simulator=model.py:simulate.")
    if settings.noise_dim is None and not settings.is_black_box:
        raise InputError(
            "Set problem.noise_dim to the number of standard normal draws that one row needs."
        )
    if settings.simulator:
        simulate, digest = load_function(settings.simulator)
    else:
        simulate = command = Command.of(settings)
        digest = command_digest(command)
    start = options.numbers("start") if options.is_set("start") else None
    (summaries, first), (observe, second) = (
        load_function(address, key) if address else (None, "")
        for key, address in (("summaries", settings.summaries), ("observe", settings.observe))
    )
    return Model(
        simulate,
        settings.noise_dim or 0,
        start=start,
        summaries=summaries,
        observe=observe,
        digest=digest + first + second,
    )
