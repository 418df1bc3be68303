"""The kinds of model, and what the layers above may do with any of them."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from .graphs.block_tree import BlockTree
from .graphs.clique_tree import CliqueTree
from .graphs.dag import DAG
from .series.chain import Chain
from .series.dlm import DLM

Model: TypeAlias = CliqueTree | DAG | DLM

_KINDS: dict[str, type[Model]] = {"clique-tree": CliqueTree, "dag": DAG, "dlm": DLM}


def snapshot(model: Model) -> Model:
    """A copy that later changes to the model do not reach."""
    return model._copy()


def compiled(model: Model) -> BlockTree | Chain:
    return model._compile()


def model_record(model: Model) -> dict[str, Any]:
    """The model as plain values, for a checkpoint."""
    return {"kind": next(kind for kind, cls in _KINDS.items() if isinstance(model, cls)), **model._state()}


def restored_model(record: Mapping[str, Any]) -> Model:
    state = dict(record)
    return _KINDS[state.pop("kind")]._from_state(state)
