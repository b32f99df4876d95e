import dataclasses
import errno
import json
import os
import shutil

import numpy as np
import pytest

from ana_cli.errors import InputError
from ana_cli.result import Estimate, Result
from ana_cli.runs.atomic import write_atomically
from ana_cli.runs.folder import load_run, read_inputs, write_inputs, write_metrics, write_result
from tests.runs.made_results import law_result, series_result, table_result

FILES = [
    "config.yaml",
    "diagnostics.npz",
    "inputs.json",
    "law.json",
    "metrics.csv",
    "observations.npz",
    "result.json",
    "samples.csv",
]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def run(tmp_path):
    law_result(draws=1000).save(tmp_path / "run")
    return tmp_path / "run"


@pytest.mark.parametrize("make", [table_result, series_result, law_result])
def test_a_moved_run_loads_bit_for_bit(tmp_path, make):
    result = make()
    result.save(tmp_path / "here")
    shutil.move(tmp_path / "here", tmp_path / "there")
    loaded = load_run(tmp_path / "there")
    np.testing.assert_equal(dataclasses.asdict(loaded), dataclasses.asdict(result))


def test_result_json_has_the_documented_fields(tmp_path):
    result = series_result()
    result.parameters["tau"] = Estimate(float("nan"), float("inf"), (0.0, float("inf")), False)
    result.save(tmp_path)
    record = json.loads((tmp_path / "result.json").read_text(), parse_constant=pytest.fail)
    assert (record["format_version"], record["status"]) == (3, "converged")
    assert record["parameters"]["sigma"] == {
        "estimate": 0.0656,
        "stderr": 0.0065,
        "ci95": [0.054, 0.08],
        "identified": True,
    }
    assert record["parameters"]["tau"]["estimate"] is None
    assert record["parameters"]["tau"]["ci95"] == [0, None]
    assert (record["fit"]["adequate"], record["fit"]["p_value"]) == (False, 0.001)
    assert record["data"] == {"rows_used": 401, "dt": 1 / 12, "unit": "percent"}
    assert (record["seconds"], record["simulations"]) == (0.3, 50_000)


def test_a_killed_run_opens_as_interrupted(tmp_path):
    result = series_result()
    write_inputs(tmp_path, result._config, result._observations)
    assert (load_run(tmp_path).status, load_run(tmp_path).iterations) == ("interrupted", 0)
    write_metrics(tmp_path, result.metrics)
    loaded = load_run(tmp_path)
    assert (loaded.status, loaded.iterations) == ("interrupted", 30)
    assert not loaded.parameters
    config, observations = read_inputs(tmp_path)
    assert config == result._config
    np.testing.assert_array_equal(observations.dt, result._observations.dt)


def test_a_run_that_failed_before_it_had_data_keeps_its_cause(tmp_path):
    write_result(tmp_path, Result("failed", "No such file."))
    assert load_run(tmp_path).message == "No such file."
    with pytest.raises(InputError, match="before it had data"):
        read_inputs(tmp_path)


def test_a_new_result_disowns_the_files_of_the_old_one(run):
    write_result(run, Result("failed", "Diverged."))
    assert load_run(run).samples == {}


def test_saving_never_overwrites(run):
    before = contents(run)
    with pytest.raises(InputError, match="does not overwrite"):
        table_result().save(run)
    assert contents(run) == before
    assert sorted(before) == FILES


def test_a_full_disk_loses_nothing(run, monkeypatch):
    before, calls = contents(run), iter(range(100))

    def fill_up(descriptor):
        if next(calls) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fill_up)
    with pytest.raises(InputError, match="disk is full"):
        write_result(run, law_result(seed=1))
    assert contents(run) == before


def test_a_file_in_place_of_the_folder_is_named(run):
    with pytest.raises(InputError, match="a file stands where its folder should be"):
        write_atomically(run / "result.json" / "x", b"")


@pytest.mark.parametrize("name", ["result.json", "inputs.json", "law.json"])
def test_a_newer_format_is_refused_by_name(run, name):
    (run / name).write_text('{"format_version": 7}')
    with pytest.raises(InputError, match=f"{name} has format version 7.*Upgrade"):
        load_run(run)


def test_fields_that_a_later_release_adds_are_ignored(run):
    record = json.loads((run / "result.json").read_text())
    record["novelty"] = record["fit"]["novelty"] = [1]
    (run / "result.json").write_text(json.dumps(record))
    assert load_run(run).fit.p_value == 0.42


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("content", [b"", b"\xff\x00 junk", b"[1, 2]\n3\n"])
def test_a_damaged_file_is_named(run, name, content):
    (run / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name} is damaged.*Restore"):
        load_run(run)


@pytest.mark.parametrize("name", sorted(set(FILES) - {"result.json"}))
def test_a_lost_file_is_named(run, name):
    (run / name).unlink()
    with pytest.raises(InputError, match=f"{name} is missing"):
        load_run(run)


def test_random_damage_never_ends_in_a_traceback(run):
    rng, refused = np.random.default_rng(0), 0
    for name, whole in contents(run).items():
        for _ in range(12):
            place = rng.integers(len(whole))
            rest = whole[place + 1 :] if rng.random() < 0.7 else b""
            (run / name).write_bytes(whole[:place] + rng.bytes(1) + rest)
            try:
                load_run(run)
            except InputError as error:
                assert "Restore" in str(error) or "Upgrade" in str(error)
                refused += 1
        (run / name).write_bytes(whole)
    assert refused > 60


def test_pickles_and_yaml_tags_are_refused(run):
    np.savez(run / "diagnostics.npz", simulated=np.array([{}], dtype=object))
    with pytest.raises(InputError, match=r"diagnostics\.npz is damaged"):
        load_run(run)
    (run / "config.yaml").write_text("loss: !!python/name:builtins.print\n")
    with pytest.raises(InputError, match="tags or aliases"):
        load_run(run)


def test_interpolations_in_a_config_stay_text(run):
    (run / "config.yaml").write_text("loss: ${oc.env:HOME}\n")
    assert read_inputs(run)[0] == {"loss": "${oc.env:HOME}"}
