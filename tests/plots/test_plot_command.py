import re
import subprocess
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import pytest

from ana_cli import Result, __version__
from ana_cli.commands.plot import main
from ana_cli.plots import draw_run
from ana_cli.runs.folder import write_inputs, write_metrics
from tests.runs.made_results import config, series_result, table_result, variant, write_sweep

AWKWARD = "<script>[red]$x^$"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_one_offline_page_with_the_verdict_first(tmp_path):
    result = series_result()
    result._versions = {"ana": "0.1.0"}
    result.save(tmp_path)
    assert all(path.stat().st_size for path in draw_run(tmp_path))
    page = Page(tmp_path / "report.html")
    order = r"does not reproduce.*\nEstimates.*0\.06560.*\nFit.*\nTraining.*\nConfig.*\nVersions"
    assert re.search(order, page.text, re.DOTALL)
    assert len(page.links) == 10
    assert all(link.startswith("data:image/png;base64,") for link in page.links)


def test_names_stay_text_everywhere_and_in_every_format(tmp_path, capsys):
    result = table_result(name=AWKWARD, column=AWKWARD)
    result.warnings = result._observations.summary[AWKWARD] = [AWKWARD]
    result._config = config(problem={"name": AWKWARD})
    result.save(tmp_path)
    with matplotlib.rc_context({"text.usetex": True}):  # as a user's matplotlibrc may ask
        main([str(tmp_path), "--format", "pdf,svg"])
    page = Page(tmp_path / "report.html")
    assert "script" not in page.tags
    assert f"Warning: {AWKWARD}" in page.text
    assert f"Warning: {AWKWARD}" in capsys.readouterr().out
    assert (tmp_path / "plots" / "fit.pdf").read_bytes().startswith(b"%PDF")
    assert ElementTree.parse(tmp_path / "plots" / "fit.svg").getroot().tag.endswith("svg")


def test_plotting_imports_no_torch_and_none_of_the_runs_code(tmp_path):
    run = tmp_path / "outputs" / "day" / "time"
    problem = {"model": "model", "simulator": f"{run / 'model.py'}:simulate"}
    variant(table_result(), problem=problem, import_path=str(run)).save(run)
    (run / "model.py").write_text("raise SystemExit('the simulator was imported')\n")
    script = (
        "import sys; from ana_cli.commands.plot import main; main([]);"
        "assert not {'torch', 'hydra', 'pandas', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert (run / "report.html").exists()


def test_a_killed_run_is_drawn_as_interrupted(tmp_path, capsys):
    result = table_result()
    write_inputs(tmp_path, result._config, result._observations)
    write_metrics(tmp_path, result.metrics)
    main([str(tmp_path)])
    assert re.search(
        r"Last value\n.*\na +2\.000\s+The fit was interrupted", capsys.readouterr().out
    )
    assert "was interrupted" in Page(tmp_path / "report.html").text
    assert (tmp_path / "plots" / "parameters.png").exists()
    assert not (tmp_path / "result.json").exists()


def test_a_run_that_failed_at_once_gets_a_report_of_its_cause(tmp_path):
    Result("failed", "No such file.").save(tmp_path)
    assert draw_run(tmp_path) == [tmp_path / "report.html"]
    assert "Failed: No such file." in Page(tmp_path / "report.html").text


def test_a_sweep_gets_a_table_a_summary_and_overlaid_traces(tmp_path, capsys):
    write_sweep(
        tmp_path,
        variant(table_result(), 0.5, loss=AWKWARD),
        variant(table_result(), 0.1),
        Result("failed", "No [bold] file."),
    )
    main([str(tmp_path)])
    out = capsys.readouterr().out
    assert re.search(rf"\n1 +1 +wgan .*\n0 +2 +{re.escape(AWKWARD)} .*\n2 +failed", out)
    assert "Run 2 failed: No [bold] file." in out
    assert (tmp_path / "summary.csv").exists()
    assert (tmp_path / "plots" / "parameters.png").exists()


def test_a_sweep_in_which_all_failed_still_gets_its_summary(tmp_path):
    main([str(write_sweep(tmp_path, Result("failed", "No such file.")))])
    assert "No such file." in (tmp_path / "summary.csv").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "no run under"),
        (["nowhere"], "no folder nowhere"),
        (["."], "not a run or a sweep"),
        (["notes.txt"], "is a file"),
        (["--format", "gif"], "not one of png, pdf, svg"),
    ],
)
def test_a_mistake_gets_a_message(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").touch()
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert message in capsys.readouterr().err


def test_plots_are_not_written_through_a_link(tmp_path, capsys):
    table_result().save(tmp_path / "run")
    (tmp_path / "mine").mkdir()
    (tmp_path / "run" / "plots").symlink_to(tmp_path / "mine")
    with pytest.raises(SystemExit, match="2"):
        main([str(tmp_path / "run")])
    assert "is a link" in capsys.readouterr().err
    assert not list((tmp_path / "mine").iterdir())


@pytest.mark.parametrize(("flag", "text"), [("--version", __version__), ("--help", "--format")])
def test_help_and_version(capsys, flag, text):
    with pytest.raises(SystemExit, match="0"):
        main([flag])
    assert text in capsys.readouterr().out
