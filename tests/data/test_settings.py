import pytest

from ana_cli.commands.config import compose_settings
from ana_cli.errors import InputError


def test_a_time_step_may_be_a_quotient(tmp_path):
    assert compose_settings(["data.dt=1/252"]).data.dt == 1 / 252
    (tmp_path / "fit.yaml").write_text("data:\n  dt: 1/365.25\n")
    assert compose_settings([], tmp_path / "fit.yaml").data.dt == 1 / 365.25


@pytest.mark.parametrize("text", ["1/0", "-1/12", "1/2/3", "one/2", "inf/1"])
def test_other_text_is_no_time_step(text):
    with pytest.raises(InputError, match=r"data\.dt must be"):
        compose_settings([f"data.dt={text}"])
