"""The lines that tell the user what was read."""

from ana_cli.observations import Observations


def describe(observations: Observations) -> list[str]:
    """Plain text, not markup: column names and paths are the user's."""
    return [f"{key}: {value}" for key, value in observations.summary.items()]
