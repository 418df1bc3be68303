"""The kinds of model, and the names under which they are stored."""

from typing import TypeAlias

from .clique_tree import CliqueTree
from .dag import DAG
from .dlm import DLM

Model: TypeAlias = CliqueTree | DAG | DLM

KINDS: dict[str, type[Model]] = {"clique-tree": CliqueTree, "dag": DAG, "dlm": DLM}
