"""One module for each case. Its `run(runner)` yields tables."""

from collections.abc import Sequence

CASES = {
    "gauntlet": "ordinary problems as users write them, against their exact MLE",
    "likelihood": "groups against quadrature, rival models, and intervals on few rows",
    "trajectories": "series with a hidden state, against a filter's exact MLE",
    "steps": "series written as one step: fits and states, against exact filters",
    "step_coverage": "how often their bands, forecasts and intervals hold the truth",
    "ricker": "the same for a chaotic map",
    "filter_rival": "two of them beside pypomp, if that is installed",
    "path_coverage": "how often the intervals of Heston and SIR, as whole paths, hold the truth",
    "groups": "laws of subjects' parameters, against the marginal MLE",
    "interpolants": "deterministic black boxes on a budget: Poisson's equation, and Darcy flow",
    "solvers": "fits on a solver itself: beside SciPy and pyPESTO, and NIST's files",
    "petab": "five published PEtab problems, from their bounds",
    "posteriors": "priors, against exact posteriors, and their calibration",
    "sbibm": "six tasks of sbibm, from the unpacked wheel that ANA_SBIBM names",
    "sbibm_learnt": "the same with backend=rng, on a budget",
    "posterior_rival": "three of them beside sbi's NPE, with the compare extra",
    "own_randomness": "distance from the MLE and coverage of black boxes with their own randomness",
    "budgets": "error against budget, with its plot",
    "workers": "the speed-up from workers, and ANA's own cost for a run",
    "cir": "distance from the exact MLE, in three regimes",
    "laws": "W1 against its floor, for eleven laws of mu",
    "noisy_laws": "laws through noise against their own family's MLE, and coverage of bands",
    "fields": "random fields of 10 to 50 modes, with and without noise",
    "option": "RMSE of the volatility",
    "losses": "three losses with three optimizers",
    "networks": "the paper's presets, and further laws, with method=alternating",
    "cir_speed": "the CIR fit against SciPy's exact MLE",
    "scaling": "time and memory as rows, steps, groups or unknowns grow",
    "coverage": "how often the 95% intervals hold the truth",
    "intervals": "coverage, width and false alarms on the gauntlet's synthetic designs",
    "fit_check": "false alarms and power of the fit check",
    "real": "CIR on real rates, from the folder that ANA_REAL_DATA names",
    "examples": "three joint laws, and six simulators in examples/",
}
ALONE = ("workers",)  # it needs every core
BY_NAME_ONLY = ("ricker",)  # it takes most of an hour
SHARING = ("option", "coverage", "fit_check")  # they judge the same fits


def side_by_side(names: Sequence[str]) -> list[list[str]]:
    """The cases of each job."""
    sharing = [name for name in names if name in SHARING]
    others = [[name] for name in names if name not in (*SHARING, *ALONE)]
    return [sharing, *others] if sharing else others
