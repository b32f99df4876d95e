"""The Python API: a simulator and observations in, a result out. It needs no Hydra."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any, Literal

from numpy.typing import ArrayLike

from ana_cli import catalogue, validation
from ana_cli.api import arguments
from ana_cli.api.comparing import compare
from ana_cli.api.messages import Wording
from ana_cli.api.result import Result
from ana_cli.api.sources import read_data
from ana_cli.priors import check_posterior
from ana_cli.problem import Bounds
from ana_cli.settings import FitSettings, as_config
from ana_cli.terminal.guest import guest_display

__all__ = ["Result", "compare", "fit", "load"]


def fit(
    simulate: Callable[..., Any] | str | Sequence[str | PathLike[str]],
    data: ArrayLike | str | PathLike[str] | None = None,
    *,
    noise_dim: int | None = None,
    scalars: Sequence[str] | None = None,
    distributions: Sequence[str] | None = None,
    components: int | None = None,
    covariance: Literal["diagonal", "full"] | None = None,
    shapes: Mapping[str, int] | None = None,
    integers: Sequence[str] | None = None,
    values: Mapping[str, ArrayLike] | None = None,
    bounds: Mapping[str, Bounds] | None = None,
    init: Mapping[str, ArrayLike] | None = None,
    priors: Mapping[str, Any] | None = None,
    posterior: bool = False,
    options: Mapping[str, Any] | None = None,
    columns: str | Sequence[str] | None = None,
    context: ArrayLike | Sequence[str] | Literal["previous"] | None = None,
    dt: ArrayLike | None = None,
    trajectory: bool = False,
    state: Mapping[str, float | str] | None = None,
    burn_in: int = 0,
    group: ArrayLike | str | None = None,
    weights: ArrayLike | str | None = None,
    censored: ArrayLike | str | None = None,
    summaries: Callable[..., Any] | None = None,
    observe: Callable[..., Any] | None = None,
    data_options: Mapping[str, Any] | None = None,
    backend: Literal["torch", "numpy", "blackbox", "rng"] = "torch",
    method: str = FitSettings.method,
    loss: str = FitSettings.loss,
    optimizer: str = FitSettings.optimizer,
    device: str = FitSettings.device,
    seed: int = FitSettings.seed,
    threads: int = FitSettings.threads,
    starts: int = FitSettings.starts,
    max_iterations: int | None = None,
    entropy: float = FitSettings.entropy,
    checks: bool = FitSettings.checks,
    bootstrap: int = FitSettings.bootstrap,
    budget: int | None = None,
    reuse: str | PathLike[str] | None = None,
    store: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    retries: int = FitSettings.retries,
    run_time_limit: float | None = None,
    time_limit: float | None = None,
    progress: bool = True,
) -> Result:
    """Find the unknowns for which `simulate(w, theta)` has the law of the rows of `data`.

    Args:
        simulate: gets `w` of shape (batch, noise_dim), standard normal, and `theta[name]` of shape
            (batch,). Returns (batch,) or (batch, d). With a context it gets a third argument of
            shape (batch, c). Or the name of a built-in problem, such as "cir", whose defaults
            the other arguments then amend. Or a command, as a list of arguments. Or "petab", with
            the problem's YAML file as `data`.
        data: (n,) or (n, d) observations, or the path of a file. A pandas table lends its column
            names. Without data, a built-in problem makes synthetic ones.
        noise_dim: normal draws for one row. A batched function needs it, and so does `observe`.
        scalars: names of unknown numbers.
        distributions: names of unknowns that vary from row to row. Their joint law is learnt.
        components: the number of normals in that law. By default, as many as the data support.
        covariance: "diagonal" makes its entries independent, and "full" always correlates them.
        shapes: the length of each vector parameter. Its `theta[name]` has shape (batch, length),
            and results name its entries NAME[0], NAME[1] and so on.
        integers: scalars that are whole numbers.
        values: the known parameters.
        bounds: (low, high) by unknown, with None for an open side.
        init: optional starting values.
        priors: by scalar, a frozen law of SciPy's or one of torch's. Any implies `posterior`.
        posterior: draw from the scalars' posterior. One without a prior is uniform between bounds.
        options: a built-in problem's own settings, as in {"scheme": "euler"}.
        columns: the names of the columns to fit.
        context: (n,) or (n, c) covariates, the names of their columns, or "previous" for a series.
        dt: for a series, its time step or its n - 1 steps. The simulator gets `theta["dt"]`.
        trajectory: the rows, in order, are one run. `w` is then (batch, burn_in + steps,
            noise_dim), and the function returns (batch, burn_in + steps[, d]). NaN in `data` is a
            step that was not seen.
        state: the function is one step, `step(state, w, theta) -> (state, outcome)`. By state, its
            first value: a number, or a parameter's name. This implies `trajectory`.
        burn_in: leading steps of a trajectory that are simulated, then dropped.
        group: a label for each row, or their column's name. Rows with one label share one draw of
            the distributions. With `trajectory`, each group is a trajectory.
        weights: how many times each row counts, or their column's name.
        censored: for each row, 1 if the true value is below the recorded one, -1 if it is above,
            and 0 if it was measured. Or their column's name.
        summaries: a function from (batch, steps[, d]) trajectories to (batch, k) statistics of your
            own, which are matched beside ANA's.
        observe: `observe(x, w, theta)`, batched and in torch, turns a black box's outputs into
            observations.
        data_options: how to read a file, by the `data.*` keys of docs/data-files.md, as in
            {"start": "1963-01-01", "unit": "percent"}. For synthetic data, "size" and "seed".
        backend: "numpy" passes NumPy arrays in place of torch tensors. "blackbox" calls
            `simulate(theta, rng[, context])` for one run, with floats and a NumPy generator. "rng"
            calls the same for a batch, with NumPy arrays.
        starts: at least so many independent searches.
        budget: the most runs of the simulator, start and checks included.
        reuse: the folder of an earlier fit, whose stored runs this one begins with.
        store: a folder to which runs are written as they finish. The same call goes on from there.
        workers: local processes that share the runs, on Dask.
        scheduler: the address of a running Dask cluster, or its `Client`.
        time_limit: seconds after which the fit ends its iteration and returns as "interrupted",
            as it does after Ctrl-C.
        progress: False prints nothing.

    The other arguments are the settings of the same names in docs/configuration.md.

    Raises:
        InputError: for unusable settings or data. Its subclass SimulatorError, for a simulator
            that breaks the contract above. A fit that diverges returns with status "failed".
    """
    wording = Wording()
    with wording.errors():
        problem = arguments.problem_settings(
            simulate,
            noise_dim=noise_dim,
            backend=backend,
            scalars=scalars,
            distributions=distributions,
            covariance=covariance,
            shapes=shapes,
            integers=integers,
            values=values,
            bounds=bounds,
            init=init,
            priors=arguments.prior_records(priors),
            options=options,
            trajectory=trajectory or bool(state),
            state=state,
            burn_in=burn_in,
        )
        wording.names = arguments.parameter_names(problem)
        numbers = arguments.plain([seed, threads, entropy, checks, bootstrap])
        settings = FitSettings(method, loss, optimizer, device, *numbers)
        if max_iterations is not None:
            settings.solved.max_iterations = arguments.plain(max_iterations)
            settings.alternating.max_iterations = arguments.plain(max_iterations)
        settings.starts, settings.solved.components = arguments.plain([starts, components])
        settings.posterior = arguments.plain(posterior)
        settings.budget, settings.retries = arguments.plain([budget, retries])
        settings.reuse, folder = arguments.folder("reuse", reuse), arguments.folder("store", store)
        run = arguments.run_settings(time_limit, run_time_limit, workers, scheduler)
        validation.check_fit(settings)
        validation.check_run(run)
        source, observations = read_data(
            problem,
            data,
            columns,
            context,
            dt,
            group,
            data_options,
            weights=weights,
            censored=censored,
        )
        if problem.name == catalogue.PETAB:
            from ana_cli.petab.parameters import fill_in  # imports pandas

            fill_in(problem, source, settings.posterior)
        arguments.check_summaries(problem, summaries)
        arguments.check_problem(problem, observe)
        check_posterior(problem, settings)
        validation.check_costly(problem, settings, run)
        arguments.check_store(problem, settings, folder)
        if data is not None:
            arguments.check_not_both(problem, values or {})

        from ana_cli.api.running import Runner  # imports torch

        runner = Runner(settings, run, scheduler, folder, guest_display(progress), wording)
        function = simulate if callable(simulate) else arguments.command(problem)
        found = runner.run(problem, function, summaries, observe, source, observations)
    wording.reword_result(found)
    found._config = as_config(problem, source, settings)
    return Result._of(found, function, observe)


def load(folder: str | PathLike[str]) -> Result:
    """Open a run folder from `ana-train` or `Result.save`. None of the run's code is executed."""
    from ana_cli.runs.folder import load_run

    return Result._of(load_run(folder))
