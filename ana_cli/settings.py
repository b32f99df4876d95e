"""Every setting of a fit, as plain typed data. Importing this is cheap: no torch, no Hydra."""

from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from typing import Any


@dataclass
class SolvedSettings:
    """Settings of `method=solved`. None picks a value from the size of the problem."""

    max_iterations: int = 200
    components: int | None = None  # Gaussians in a learnt distribution
    simulations: int | None = None  # simulated rows in one evaluation of the game


@dataclass
class AlternatingSettings:
    """Settings of `method=alternating`, the paper's Algorithm 1."""

    max_iterations: int = 5000
    batch_size: int | None = 512  # None is the full batch
    discriminator_steps: int = 1
    generator_steps: int = 1
    learning_rate: float = 4e-3
    discriminator_learning_rate: float = 3e-3
    # False is the paper's networks: raw inputs, clipped WGAN weights, no averaging, no early stop.
    stabilise: bool = True
    absolute_output: bool = False  # the paper's generator: abs(network), ignoring bounds


@dataclass
class FitSettings:
    """How to fit."""

    method: str = "solved"
    loss: str = "wgan"
    optimizer: str = "lbfgs"
    device: str = "cpu"
    seed: int = 0
    threads: int = 1  # results are bit for bit the same only at the same count
    entropy: float = 0.0  # weight of the reward for a wide distribution
    checks: bool = True  # intervals, fit check, identifiability
    bootstrap: int = 0  # further fits, as replicates 1..N, whose spread gives the bands
    replicate: int = 0  # above 0, fit that bootstrap resample of the rows
    starts: int = 1  # at least so many independent searches
    budget: int | None = None  # the most runs of the simulator, start and checks included
    retries: int = 1  # of a black box's run that failed
    reuse: str | None = None  # a folder whose stored runs the fit begins with
    posterior: bool = False  # draw from the scalars' posterior; any prior implies it
    solved: SolvedSettings = field(default_factory=SolvedSettings)
    alternating: AlternatingSettings = field(default_factory=AlternatingSettings)


@dataclass
class DataSettings:
    """Where the observations come from."""

    path: str | None = None
    size: int | None = None  # of synthetic data
    seed: int = 0
    column: str | None = None
    columns: list[str] | None = None
    sheet: str | None = None
    start: str | None = None
    end: str | None = None
    dt: float | None = None
    unit: str = "auto"
    shift: float = 0.0
    date_column: str | None = None  # of dates or numeric times; "none" reads rows in file order
    date_order: str = "auto"  # or "dmy", "mdy", "ymd"
    decimal: str = "auto"  # or "point", "comma"
    separator: str = "auto"  # or "comma", "semicolon", "tab", "pipe", "space", "none"
    encoding: str | None = None  # a Python codec name, such as cp1251
    header: int | None = None  # the row that holds the column names; 0 for none
    missing: list[Any] = field(default_factory=list)  # further numbers or words that mean missing
    rows: str | None = None  # the rows to keep, as "DVID == 1 and TIME < 24"


@dataclass
class ProblemSettings:
    """What to fit."""

    name: str = "custom"
    model: str = "ana_cli.models.custom"  # the module that builds the simulator
    simulator: str | None = None
    command: list[str] | None = None  # an outside program and its arguments, in its place
    directory: str | None = None  # from which the command is run
    observe: str | None = None  # file.py:name of cheap noise on top of a black box
    noise_dim: int | None = None
    backend: str = "torch"
    context: Any = None  # None, "previous", or names of covariate columns
    trajectory: bool = False  # the rows, in order, are one run of the simulator
    burn_in: int = 0  # leading steps of a trajectory that are simulated, then dropped
    group: str | None = None  # the column whose rows with one label share their distributions
    weights: str | None = None  # the column that says how many times each row counts
    censored: str | None = None  # that of 1 (the true value is lower), -1 (higher) or 0
    summaries: str | None = None  # file.py:name of further summaries of a trajectory
    parameters: list[str] | None = None  # None leaves the names to the user
    scalars: list[str] = field(default_factory=list)
    distributions: list[str] = field(default_factory=list)
    covariance: str | None = None  # of their joint law: diagonal, full, or as the data support
    shapes: dict[str, int] = field(default_factory=dict)  # the length of each vector parameter
    integers: list[str] = field(default_factory=list)  # scalars that are whole numbers
    values: dict[str, Any] = field(default_factory=dict)  # a number, or a vector's list
    bounds: dict[str, Any] = field(default_factory=dict)  # name: [low, high]
    init: dict[str, Any] = field(default_factory=dict)
    law: dict[str, Any] | None = None  # synthetic truth of the unknowns that have no value
    default_law: dict[str, Any] | None = None  # serves where no law is chosen
    options: dict[str, Any] = field(default_factory=dict)  # the model's own settings
    outcome: str = "any"  # one row of a file: "any", "number", "vector" or "rate" (positive)
    synthetic_size: int = 1000
    synthetic_dt: float | None = None
    # The simulator is one step. By state, its first value: a number, or a parameter's name.
    state: dict[str, Any] = field(default_factory=dict)
    priors: dict[str, Any] = field(default_factory=dict)  # by scalar: {family: normal, ...}

    def __post_init__(self) -> None:
        self.trajectory = self.trajectory or bool(self.state)

    @property
    def is_black_box(self) -> bool:
        return self.backend in ("blackbox", "rng") or self.command is not None

    def move_unknowns(self, given: Collection[str]) -> None:
        """A name that the user puts in one list leaves the other list, if that is a default."""
        for chosen, other in (("scalars", "distributions"), ("distributions", "scalars")):
            names, defaults = getattr(self, chosen), getattr(self, other)
            if chosen in given and other not in given and isinstance(names, list):
                setattr(self, other, [name for name in defaults if name not in names])


@dataclass
class RunSettings:
    """What `ana-train` does around a fit. None of it changes the answer, unless runs time out."""

    plots: bool = True
    resume: str | None = None
    checkpoint_seconds: float = 5.0
    time_limit: float | None = None  # seconds of fitting, after which it stops as interrupted
    import_path: str | None = None  # searched for a simulator given as package.module:name
    workers: int | None = None  # local processes, on Dask
    scheduler: str | None = None  # the address of a Dask cluster that is running
    run_time_limit: float | None = None  # seconds, after which one run of a black box has failed


def as_config(problem: ProblemSettings, data: DataSettings, fit: FitSettings) -> dict[str, Any]:
    """Plain data, keyed as on the command line."""
    return {"problem": asdict(problem), "data": asdict(data), **asdict(fit)}
