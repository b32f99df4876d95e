import pytest

from ana_cli.data import read_observations
from ana_cli.errors import InputError
from ana_cli.settings import DataSettings


@pytest.fixture
def read(tmp_path):
    """Read a path, bytes, text or a list of lines; as a series of rates unless told otherwise."""

    def read(content, outcome="rate", context=None, **settings):
        path = content
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        if isinstance(content, str | bytes):
            path = tmp_path / "observed.csv"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        context = "previous" if outcome == "rate" else context
        data = DataSettings(path=str(path), **settings)
        return read_observations(data, outcome=outcome, context=context)

    return read


@pytest.fixture
def refusal(read):
    """The message with which `read` refuses, without the path that it starts with."""

    def refusal(*arguments, **settings):
        with pytest.raises(InputError) as caught:
            read(*arguments, **settings)
        return str(caught.value).split("observed.csv: ", 1)[-1]

    return refusal
