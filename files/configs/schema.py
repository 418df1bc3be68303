"""The keys of a config. docs/configs.md describes them. The models themselves check the arrays."""

from typing import Annotated, Any, Literal

from pydantic import Field

from ..sections import Section
from ..tables.options import TableOptions

Names = list[str]
Location = list[float] | None


class _Component(Section):
    name: str | None = None
    variance: Any = None
    prior_mean: Any = None
    prior_variance: Any = None


class TrendSection(_Component):
    kind: Literal["trend"]
    order: int | None = None
    damping: float | None = None


class SeasonalSection(_Component):
    kind: Literal["seasonal"]
    period: float
    harmonics: int | None = None
    form: Literal["dummy", "harmonic"] | None = None


class RegressionSection(_Component):
    kind: Literal["regression"]
    columns: Names | None = None
    regressors: Any = None
    names: Names | None = None


class ARMASection(_Component):
    kind: Literal["arma"]
    ar: list[float] | None = None
    ma: list[float] | None = None


class CycleSection(_Component):
    kind: Literal["cycle"]
    period: float
    damping: float | None = None


class FactorsSection(_Component):
    kind: Literal["factors"]
    count: int
    order: int | None = None
    quarterly: Names | None = None
    variance: None = None


ComponentSection = TrendSection | SeasonalSection | RegressionSection | ARMASection | CycleSection | FactorsSection


class DLMSection(Section):
    kind: Literal["dlm"]
    series: Names | None = None
    states: Names | None = None
    steps: int | None = None
    components: list[Annotated[ComponentSection, Field(discriminator="kind")]] = []
    diffuse: bool | None = None
    time_unit: str | float | None = None
    series_intercept: Any = None
    state_intercept: Any = None
    V: Any
    F: Any = None
    G: Any = None
    W: Any = None
    m0: Any = None
    C0: Any = None


class CliqueSection(Section):
    name: str
    variables: Names
    expectation: Any
    variance: Any
    neighbours: Names = []


class MoralNodeSection(Section):
    name: str
    variables: Names
    clique: str | None = None
    label: str | None = None
    neighbours: Names = []
    location: Location = None


class TreeSection(Section):
    kind: Literal["clique-tree"]
    cliques: list[CliqueSection]
    nodes: list[MoralNodeSection] = []


class DAGNodeSection(Section):
    name: str
    variance: Any
    intercept: Any = 0.0
    parents: dict[str, Any] = {}
    components: Names | None = None
    label: str | None = None
    location: Location = None


class DAGSection(Section):
    kind: Literal["dag"]
    nodes: list[DAGNodeSection]


class DataSection(TableOptions):
    file: str | None = None
    scan: bool = False


class RunSection(Section):
    actors: Annotated[int, Field(ge=0)] | Literal["per-clique"] = 0
    rounds: int | None = Field(default=None, ge=0)
    watch: Names | Literal["all"] | None = None
    watch_steps: list[Annotated[int, Field(ge=0)]] | None = Field(default=None, min_length=2, max_length=2)
    keep: int | None = Field(default=None, ge=1)
    fit: bool = False
    free: Names | str = []
    fixed: Names | str = []
    forecast: int = Field(default=0, ge=0)
    plot: Names | None = None
    formats: list[Literal["png", "svg", "pdf", "eps"]] = ["png"]


class ConfigFile(Section):
    title: str | None = None
    model: Annotated[DLMSection | TreeSection | DAGSection, Field(discriminator="kind")]
    data: DataSection = DataSection()
    run: RunSection = RunSection()
