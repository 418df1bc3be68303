"""What the page edits: nodes, and their values by round. It goes whole with each request, so the server keeps nothing.

A node has an `id` that outlasts its name. Numbers are as they were typed, so that the library can say what is wrong.
"""

from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from ..viz.layout import MOST_DRAWN

Place = Annotated[float, Field(allow_inf_nan=False, ge=-1e9, le=1e9)]


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Arrow(_Part):
    parent: int
    coefficient: Any


class Node(_Part):
    """`x` and `y` are in the page's pixels."""

    id: int
    name: str
    intercept: Any
    variance: Any
    parents: list[Arrow]
    components: list[str] | None
    label: str | None
    x: Place
    y: Place


class Value(_Part):
    """That of one `part` of a node, counted from 0."""

    node: int
    part: int = Field(ge=0)
    value: Any


class Document(_Part):
    """`rounds` have been absorbed, and `open` has not. A config's locations are shares of the `size`."""

    nodes: list[Node] = Field(max_length=MOST_DRAWN)
    rounds: list[list[Value]]
    open: list[Value]
    target: int | None
    size: tuple[Annotated[Place, Field(gt=0)], Annotated[Place, Field(gt=0)]]

    @model_validator(mode="after")
    def _refers_to_its_nodes(self) -> Self:
        known = {node.id for node in self.nodes}
        used = {arrow.parent for node in self.nodes for arrow in node.parents}
        used |= {each.node for values in (*self.rounds, self.open) for each in values}
        if len(known) < len(self.nodes) or not used | {self.target} <= known | {None}:
            raise ValueError("each id must be that of one node")
        return self

    def names(self) -> dict[int, str]:
        return {node.id: node.name for node in self.nodes}


def arguments_of(node: Node, names: dict[int, str]) -> dict[str, Any]:
    """Those of `DAG.add` that bear on beliefs."""
    parents = {names[arrow.parent]: arrow.coefficient for arrow in node.parents}
    own = {"intercept": node.intercept, "parents": parents, "variance": node.variance, "components": node.components}
    return {"name": node.name, **own}
