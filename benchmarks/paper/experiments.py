"""One function for each case. It runs the presets and returns the plots that are its figures."""

import subprocess
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ana_cli.plots.marginals import draw_density_line
from ana_cli.plots.sheet import BLACK, BLUE, GREY, PALETTE, Sheet, legend, plot_style
from ana_cli.plots.training import draw_line
from ana_cli.runs.folder import load_run
from benchmarks.measures import WINDOW
from benchmarks.paper import divergence as kl
from benchmarks.processes import ANA_TRAIN

FURTHER_LAWS = ("exponential", "f", "arcsine", "beta", "cauchy", "raised_cosine")
JOINT_LAWS = ("gaussian_2d", "dirichlet_111", "dirichlet_123")
OPTIMIZERS = ("adam", "lbfgs", "rmsprop")  # in the order of the colours of a sweep
# Left to itself ANA searches for a start near the answer, and a trace would show no approach.
TAU_START, KAPPA_START = "problem.init.tau=0.12", "problem.init.kappa=0.2"
WIDTH_START, VOLATILITY_START = "problem.init.sigma=0.15", "problem.init.sigma=0.3"
LAW_VIEW = (-0.5, 1.5)


@dataclass(frozen=True)
class Study:
    folder: Path
    method: str
    iterations: int | None
    recipe: str = "ana"
    runs: list[Path] = field(default_factory=list)  # those made so far

    def train(self, preset: str, *overrides: str, name: str | None = None) -> Path:
        """Run `paper_PRESET` with `ana-train`, and return the run's folder."""
        folder = self.folder / (name or preset)
        command = [ANA_TRAIN, f"experiment=paper_{preset}", f"method={self.method}", *overrides]
        command.append(f"recipe={self.recipe}")
        if self.iterations:
            command.append(f"{self.method}.max_iterations={self.iterations}")
        # From inside the folder, so that its path need not pass through Hydra's grammar.
        subprocess.run([*command, f"hydra.run.dir={folder.name}"], cwd=self.folder, check=True)
        self.runs.append(folder)
        return folder

    def save(self, sheet: Sheet) -> Path:
        path = self.folder / f"{sheet.name}.png"
        path.write_bytes(sheet.encode("png"))
        return path


def poisson(study: Study) -> list[Path]:
    return _plots(study.train("poisson", WIDTH_START), "losses", "parameters", "distributions")


def bimodal(study: Study) -> list[Path]:
    return _plots(study.train("bimodal"), "fit", "losses", "distributions")


def laws(study: Study) -> list[Path]:
    results = {law: load_run(study.train(law)) for law in FURTHER_LAWS}
    with plot_style():
        sheet = Sheet("laws", "", len(results))
        for law, result in results.items():
            axes = sheet.panel(f"mu: {law}", "Density")
            draw_density_line(axes, result.samples["mu"], LAW_VIEW, color=BLUE, label="Learnt")
            truth = result._diagnostics.true_samples["mu"]
            draw_density_line(axes, truth, LAW_VIEW, color=BLACK, linestyle="--", label="Truth")
            shade: dict[str, Any] = {"color": GREY, "alpha": 0.2, "linewidth": 0}
            axes.axvspan(LAW_VIEW[0], WINDOW[0], label="Not learnable", **shade)
            axes.axvspan(WINDOW[1], LAW_VIEW[1], **shade)
            axes.set(xlim=LAW_VIEW, ylim=(0, None))
            legend(axes)
        return [study.save(sheet)]


def joint(study: Study) -> list[Path]:
    return [
        path
        for law in JOINT_LAWS
        for path in _plots(study.train(law), "joint", "joint_checkpoints")
    ]


def cir(study: Study) -> list[Path]:
    runs = {
        optimizer: study.train("cir", f"optimizer={optimizer}", TAU_START, name=str(job))
        for job, optimizer in enumerate(OPTIMIZERS)
    }
    subprocess.run([Path(ANA_TRAIN).with_name("ana-plot"), study.folder], check=True)
    metrics = {optimizer: load_run(run).metrics for optimizer, run in runs.items()}
    # A sweep's overlay leaves the losses out, since in general they do not compare runs.
    with plot_style():
        sheet = Sheet("losses", "", 2)
        for player in ("generator", "discriminator"):
            axes = sheet.panel("Iteration", f"{player.title()} loss", whole_x=True)
            for optimizer, colour in zip(OPTIMIZERS, PALETTE, strict=False):
                trace = metrics[optimizer]["iteration"], metrics[optimizer][f"{player}_loss"]
                draw_line(axes, *trace, color=colour, label=optimizer, linewidth=0.9)
            legend(axes)
        losses = study.save(sheet)
    return [*_plots(runs["lbfgs"], "series"), losses, *_plots(study.folder, "parameters")]


def option(study: Study) -> list[Path]:
    return _plots(study.train("option", VOLATILITY_START), "fit", "losses", "parameters")


def kappa(study: Study) -> list[Path]:
    runs = [study.train(preset, KAPPA_START) for preset in ("kappa_fine", "kappa_coarse")]
    return [path for run in runs for path in _plots(run, "parameters")]


def divergence(study: Study) -> list[Path]:
    curves = kl.curves(study.iterations or kl.STEPS)
    with plot_style():
        return [study.save(kl.sheet(curves))]


def _plots(run: Path, *names: str) -> list[Path]:
    """Those that were drawn: a fit of one iteration has no checkpoints."""
    return [path for name in names if (path := run / "plots" / f"{name}.png").is_file()]
