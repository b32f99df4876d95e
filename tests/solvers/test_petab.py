"""PEtab: the format's own cases where they are at hand, and one problem with an exact solution."""

import math
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import ana_cli
from ana_cli.commands import simulate, train
from ana_cli.petab import formulas
from ana_cli.petab.problem import Petab
from ana_cli.petab.tables import Row

CASES = sorted(Path(os.environ.get("ANA_PETAB", "no such folder")).glob("test-suite/0*"))
MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
# dA/dt = feed - k A, from A = 2 * half.
SBML = f"""<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model id="tank">
<listOfCompartments><compartment id="cell" size="2"/></listOfCompartments>
<listOfSpecies><species id="A" compartment="cell" initialConcentration="7"/></listOfSpecies>
<listOfParameters><parameter id="k" value="9"/><parameter id="feed" value="0"/>
<parameter id="half" value="1"/></listOfParameters>
<listOfInitialAssignments><initialAssignment symbol="A">
{MATH.format("<apply><times/><cn>2</cn><ci>half</ci></apply>")}
</initialAssignment></listOfInitialAssignments>
<listOfRules><rateRule variable="A">
{MATH.format("<apply><minus/><ci>feed</ci><apply><times/><ci>k</ci><ci>A</ci></apply></apply>")}
</rateRule></listOfRules></model></sbml>"""
TIMES = np.array([0.5, 1, 2, 3, 5, 8])
FILES = {
    "problem.yaml": "format_version: 1\nparameter_file: parameters.tsv\nproblems:\n"
    "- {sbml_files: [model.xml], condition_files: [conditions.tsv], "
    "observable_files: [observables.tsv], measurement_files: [measurements.tsv]}\n",
    "model.xml": SBML,
    "conditions.tsv": "conditionId,feed\nfed,3\nstarved,0\n",
    "observables.tsv": "observableId,observableFormula,noiseFormula,observableTransformation,"
    "noiseDistribution\nlevel,A,noiseParameter1_level,log10,normal\n"
    "signal,observableParameter1_signal * log(1 + A**2),0.01 + 0.05 * signal,lin,laplace\n",
    "parameters.tsv": "parameterId,parameterName,parameterScale,lowerBound,upperBound,"
    "nominalValue,estimate,objectivePriorType,objectivePriorParameters\n"
    "k,=1+1,log10,1e-3,1e2,0.5,1,,\nhalf,,lin,0.1,10,2,1,,\ngain,,log,0.01,100,3,1,,\n"
    "sd,,log10,0.01,1,0.05,0,,\n",
}


def exact(k=0.5, half=2, gain=3):
    """By row: washed out from the start, then after being fed, and the fed steady state."""
    after = gain * np.log1p((3 / k * np.exp(-k * TIMES)) ** 2)
    return np.r_[2 * half * np.exp(-k * TIMES), after, 3 / k]


MEASURED = exact() * np.exp(0.05 * np.random.default_rng(0).normal(size=13))
_ROWS = [f"level,,starved,{t},,sd" for t in TIMES] + [
    f"signal,fed,starved,{t},gain," for t in TIMES
]
FILES["measurements.tsv"] = (
    "observableId,preequilibrationConditionId,simulationConditionId,time,observableParameters,"
    "noiseParameters,measurement\n"
    + "".join(
        f"{row},{x}\n" for row, x in zip([*_ROWS, "level,,fed,inf,,0.05"], MEASURED, strict=True)
    )
)


def log_likelihood(**theta):
    mean, is_level = exact(**theta), ~np.isin(np.arange(13), range(6, 12))
    levels = stats.lognorm.logpdf(MEASURED, 0.05 * math.log(10), scale=mean)
    return np.where(
        is_level, levels, stats.laplace.logpdf(MEASURED, mean, 0.01 + 0.05 * mean)
    ).sum()


@pytest.fixture
def problem(tmp_path):
    def write(name="", old="", new=""):
        for file, text in FILES.items():
            assert file != name or old in text
            text = text.replace(old, new) if file == name else text
            (tmp_path / file).write_text(text.replace(",", "\t") if "tsv" in file else text)
        return tmp_path / "problem.yaml"

    return write


def simulations(folder):
    return pd.read_csv(folder / "petab_simulations.tsv", sep="\t")["simulation"]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_the_formats_own_cases(case, tmp_path):
    solution = yaml.safe_load((case / f"_{case.name}_solution.yaml").read_text())
    result = ana_cli.fit("petab", case / f"_{case.name}.yaml", scalars=[], progress=False)
    result.save(tmp_path)
    assert result.log_likelihood == pytest.approx(solution["llh"], abs=solution["tol_llh"])
    wanted = pd.read_csv(case / "_simulations.tsv", sep="\t")["simulation"]
    np.testing.assert_allclose(simulations(tmp_path), wanted, atol=solution["tol_simulations"])


def test_the_likelihood_at_given_values_is_exact(problem):
    result = ana_cli.fit("petab", problem(), scalars=[], values={"k": 0.45}, progress=False)
    assert result.log_likelihood == pytest.approx(log_likelihood(k=0.45), abs=1e-4)


def test_a_fit_from_the_command_line(problem, tmp_path, capfd):
    file, run = problem("parameters.tsv", "0.5,1", "NaN,1"), tmp_path / "run"
    with pytest.raises(SystemExit, match="0"):
        train.main(["problem=petab", f"data.path={file}", "budget=3000", f"hydra.run.dir={run}"])
        raise SystemExit(0)
    result = ana_cli.load(run)
    found = {name: one.estimate for name, one in result.parameters.items()}
    assert result.log_likelihood == pytest.approx(log_likelihood(**found), abs=1e-3)
    assert result.log_likelihood > log_likelihood()
    np.testing.assert_allclose(simulations(run), exact(**found), rtol=1e-5)
    table = pd.read_csv(run / "petab_parameters.tsv", sep="\t", index_col=0)
    assert table["nominalValue"].to_dict() == pytest.approx(found | {"sd": 0.05})
    assert table["parameterName"]["k"] == "'=1+1" and len(result._diagnostics.curves) == 3
    assert (run / "plots/curves.png").exists() and (run / "plots/searches.png").exists()

    simulate.main([str(run), "curve=0:4:3", "-o", str(tmp_path / "curve.csv")])
    first = pd.read_csv(tmp_path / "curve.csv")[:3]
    np.testing.assert_allclose(
        first["simulation"], 2 * found["half"] * np.exp(-found["k"] * first["time"]), 1e-5
    )
    assert (first["simulation_low"] < first["simulation"]).all()


def test_a_run_does_not_depend_on_those_before(problem):
    read = Petab(problem())
    (system, _), seen = read.simulator(), read.observations
    runs = [
        system({"k": k, "half": 1 / k}, None, seen.context[seen.groups == 1]) for k in (1, 50, 1)
    ]
    np.testing.assert_array_equal(runs[0], runs[2])


def test_its_priors_give_a_posterior(problem):
    file = problem("parameters.tsv", "3,1,,", "3,1,parameterScaleNormal,1;0.02")
    result = ana_cli.fit("petab", file, values={"k": 0.5, "half": 2}, checks=False, progress=False)
    logs = np.linspace(0.9, 1.2, 600)
    weights = stats.norm.pdf(logs, 1, 0.02) * np.exp([log_likelihood(gain=x) for x in np.exp(logs)])
    assert np.log(result.posterior()["gain"]).mean() == pytest.approx(
        np.average(logs, weights=weights), abs=0.002
    )
    assert result.log_evidence == pytest.approx(
        np.log(weights.sum() * (logs[1] - logs[0])), abs=0.05
    )


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("problem.yaml", "version: 1", "version: 2.0.0", "problem.yaml is of PEtab's version 2"),
        ("problem.yaml", "[model.xml]", "[lost.xml]", "no file .*lost.xml"),
        ("problem.yaml", "[model.xml]", "['http://127.0.0.1/m']", "local files only"),
        ("model.xml", "</model>", "", "model.xml, line .*invalid SBML"),
        ("conditions.tsv", "feed", "food", "conditions.tsv, line .*no food"),
        ("conditions.tsv", "fed,3", "fed,3;5", "conditions.tsv, line 2: feed has '3;5'"),
        ("observables.tsv", "level,A", "level,__import__('os')", "line 2: observableFormula is no"),
        ("observables.tsv", "level,A", "level,exec(A)", "uses exec of 1 value"),
        ("observables.tsv", "level,A", "level,B", "observables.tsv, line 2: B is neither"),
        ("observables.tsv", "laplace", "cauchy", "line 3: noiseDistribution is 'cauchy'"),
        ("measurements.tsv", ",gain,", ",,", "line 8: observableParameters has no value"),
        ("measurements.tsv", ",gain,", ",gain;2,", "line 8: observableParameters has 2"),
        ("measurements.tsv", ",fed,inf", ",fat,inf", "line 14: simulationConditionId is 'fat'"),
        ("measurements.tsv", "inf,,0.05,", "inf,,0.05,-", "line 14: .* no logarithm"),
        ("parameters.tsv", "1e-3,1e2", "1e3,1e2", "parameters.tsv, line 2: lowerBound"),
        ("parameters.tsv", "half,", "k,", "line 3: k is listed twice"),
        ("parameters.tsv", "3,1,,", "3,1,normal,1", "line 4: objectivePriorParameters"),
    ],
)
def test_a_fault_names_its_file_and_cause(problem, name, old, new, words):
    with pytest.raises(ana_cli.InputError, match=words):
        ana_cli.fit("petab", problem(name, old, new), progress=False)


def test_a_missing_extra_is_named(problem, monkeypatch):
    monkeypatch.setitem(sys.modules, "roadrunner", None)
    with pytest.raises(ana_cli.InputError, match=r"model.xml is a PEtab problem.*\[petab\]"):
        ana_cli.fit("petab", problem(), progress=False)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("log(x)", math.log(8)),
        ("log(x, 2) + log10(x) + log2(x) + ln(x)", 6 + math.log10(8) + math.log(8)),
        ("-x**2 + 2^-1 - sqrt(2 * x) / 4 / 2", -64),
        ("2^x^(1/3)", 4),
        ("piecewise(1, x < 2, 5, x >= 8, 9) + max(x, 1, 10) + abs(-x) * exp(0)", 23),
        ("pow(x, 2) * 1e-2 + atan(1) / pi", 0.89),
    ],
)
def test_formulas_mean_what_petab_means(text, value):
    tree = formulas.parse(Row({"formula": text}, "here"), "formula", None)
    assert formulas.evaluate(
        formulas.replaced(tree, lambda _: 0), np.array([8.0])
    ) == pytest.approx(value)


@pytest.mark.skipif(not CASES, reason="ANA_PETAB does not name the published problems")
def test_intervals_on_a_fold_come_from_the_profile_and_not_from_the_slopes():
    # Two of Boehm's rates can all but swap roles, so the slopes at the best fit are singular.
    file = next(CASES[0].parents[1].glob("problems/Boehm*/*.yaml"))
    table = pd.read_csv(next(file.parent.glob("parameters*")), sep="\t").query("estimate == 1")
    init = dict(zip(table.parameterId, table.nominalValue, strict=True))
    result = ana_cli.fit("petab", file, init=init, starts=1, progress=False)
    ends = {name: np.log10(one.ci95) for name, one in result.parameters.items()}
    assert ends["Epo_degradation_BaF3"] == pytest.approx([-1.75, -1.39], abs=0.03)
    assert not any("Epo_degradation_BaF3 is at" in warning for warning in result.warnings)
    for name in ("sd_pSTAT5A_rel", "sd_pSTAT5B_rel", "sd_rSTAT5A_rel"):
        # As for a spread from 16 values, of which the fit takes one or two.
        exact = np.log10(init[name] * np.sqrt(16 / stats.chi2.ppf([0.975, 0.025], 14.5)))
        assert ends[name] == pytest.approx(exact, abs=0.08)
