"""The errors that users are meant to read. Each message names the cause and the way out."""


class AnaError(Exception):
    """Base of every error that ANA raises on purpose."""


class InputError(AnaError):
    """A setting, a file or a folder cannot be used as given."""


class SimulatorError(InputError):
    """The simulator cannot be loaded or does not keep its contract."""
