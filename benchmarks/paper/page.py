"""One page that sets each figure, and the fits behind it, beside what the paper claims."""

from html import escape
from pathlib import Path
from urllib.parse import quote

from ana_cli.runs.folder import load_run

CLAIMS = {
    "poisson": "Both losses go to zero, sigma reaches 0.1 after about 1,000 iterations, and the "
    "learnt law of mu matches the true one.",
    "bimodal": "The same networks find both modes of a mixture.",
    "laws": "They also learn exponential, F, arcsine, beta, Cauchy and raised cosine laws.",
    "joint": "With two outputs they learn a joint Gaussian law and two Dirichlet laws.",
    "cir": "The losses go to 0 and log 4, and tau to 0.06. L-BFGS gets there faster and more "
    "smoothly than Adam and RMSProp.",
    "option": "The losses go to their theoretical values, and the volatility to 0.2.",
    "kappa": "From low starts kappa oscillates around 0.5, and less widely with longer steps.",
    "divergence": "The discrete KL divergence has a clear minimum in tau, but is flat and noisy "
    "in kappa.",
}
_HEAD = """<!doctype html><html lang="en"><meta charset="utf-8"><title>The paper's figures</title>
<style>body { font: 16px/1.5 system-ui, sans-serif; max-width: 76rem; margin: auto; padding: 1rem }
img { max-height: 24rem; max-width: 100%; margin: 0 1rem 1rem 0; vertical-align: top }</style>
<h1>Xu and Darve, "Adversarial Numerical Analysis for Inverse Problems", redrawn</h1>"""


def section(name: str, runs: list[Path], figures: list[Path], root: Path) -> str:
    places = [path.relative_to(root).as_posix() for path in figures]
    return "\n".join(
        [
            f"<h2>{name}</h2><p><b>The paper:</b> {CLAIMS[name]}</p><ul>",
            *(f"<li>{escape(_finding(run))}</li>" for run in runs),
            "</ul>",
            *(f'<img src="{quote(one)}" alt="{escape(one)}">' for one in places),
        ]
    )


def write(root: Path, sections: list[str]) -> Path:
    path = root / "index.html"
    path.write_text("\n".join([_HEAD, *sections]), encoding="utf-8")
    return path


def _finding(run: Path) -> str:
    result = load_run(run)
    parts = [f"{result.iterations:,} iterations in {result.seconds:.0f} s"]
    for name, one in result.parameters.items():
        error = f" ± {one.stderr:.2g}" if one.stderr else ""
        exact = result.reference.get(name)
        beside = f" (exact MLE {exact.estimate:.4g})" if exact else ""
        parts.append(f"{name} = {one.estimate:.4g}{error}{beside}")
    if result.fit is not None:
        verdict = "passes" if result.fit.adequate else "fails"
        parts.append(f"the fit check {verdict} (p = {result.fit.p_value:.2g})")
    label = result._config["optimizer"] if run.name.isdigit() else run.name
    return f"{label}: {'; '.join(parts)}."
