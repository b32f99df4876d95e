"""One module for each case. Its `run(runner)` yields tables."""

CASES = {
    "gauntlet": "ordinary problems as users write them, against their exact MLE (timed)",
    "optima": "false optima of mixtures, g-and-k and Merton",
    "unknowns": "time and memory with up to 200 coefficients (timed)",
    "cir": "distance from the exact MLE, in three regimes",
    "laws": "W1 against its floor, for eleven laws of mu",
    "joint": "C2ST of the three joint laws of (mu, sigma)",
    "option": "RMSE of the volatility",
    "losses": "three losses with three optimizers",
    "paper_speed": "the default fit against the paper's settings (timed)",
    "cir_speed": "the CIR fit against SciPy's exact MLE (timed)",
    "startup": "whole runs against importing torch (timed)",
    "scaling": "time and memory at ten times the rows (timed)",
    "coverage": "how often the 95% intervals hold the truth",
    "intervals": "coverage, width and false alarms on the gauntlet's synthetic designs",
    "fit_check": "false alarms and power of the fit check",
    "real": "CIR on real rates, from the folder that ANA_REAL_DATA names",
    "examples": "the six simulators in examples/ (timed)",
}
