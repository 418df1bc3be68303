"""Writes each series' weightiest candidate as a config, with its data, for the user to change and run."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..files.configs.writing import chosen_config, is_unchanged
from ..files.output_folder import OutputFolder
from ..files.results import file_stem
from ..panels import recipes
from ..panels.local import LocalPanel

MOST_CONFIGS = 5
# A model with more states would take too long to run.
_MOST_STATES = 1000
_MATRICES = "F", "G", "V", "W", "m0", "C0"


def edited_configs(out: Path) -> list[str]:
    """The names of those that the user has changed, and of the files that go with them."""
    stems = [path.stem for path in out.glob("model*.toml") if not is_unchanged(path)]
    return [name for stem in stems for name in _files_of(stem)]


def _files_of(stem: str) -> list[str]:
    return [f"{stem}.toml", f"{stem}.csv", *(f"{stem}-{key}.npy" for key in _MATRICES)]


def _is_free(stem: str, out: OutputFolder) -> bool:
    config, data = (out.path / name for name in _files_of(stem)[:2])
    return not out.is_input(data.name) and (is_unchanged(config) if config.exists() else not data.exists())


def write_configs(sample: LocalPanel, horizon: int, stage: Path, out: OutputFolder) -> list[str]:
    """One that the user has changed since is kept, and the new one is numbered."""
    sample = LocalPanel(sample.state.by_clock())  # A config's model counts steps.
    configs = []
    stems = set[str]()
    models = sample.fits()["model"]
    for k in np.flatnonzero(models.notna()).tolist():
        chosen = sample.chosen(k)
        name = str(models.index[k])
        if chosen.recipe.trend == recipes.SHARP and sum(chosen.recipe.periods) > _MOST_STATES:
            continue
        stem = base = "model" if len(models) == 1 else f"model-{file_stem(name, stems)}"
        for number in range(2, 10**6):
            if _is_free(stem, out):
                break
            stem = f"{base}.{number}"
        column = f"log {name}" if chosen.recipe.logs else name
        if column.strip() != column or column.casefold() == "time" or not column[:1].isalpha():
            column = "value"
        keys: dict[str, Any] = {"series": [column]}
        components: list[dict[str, Any]] = []
        if chosen.recipe.trend == recipes.SHARP:
            spec = chosen.bare
            keys["states"] = list(spec.states)
            for key in _MATRICES:
                np.save(stage / f"{stem}-{key}.npy", getattr(spec, key))
                keys[key] = {"file": f"{stem}-{key}.npy"}
        else:
            keys["V"], components = recipes.sections(chosen.recipe, chosen.values)
        estimates = chosen.stored.estimates
        notes = ["The forecasts average this model with others, let its slope fade, and have wider bands."]
        if estimates.have_allowances[0]:
            notes.append("Its data have had taken out what the title allows for.")
        text = chosen_config(f"{name}: {models.iloc[k]}", notes, keys, components, f"{stem}.csv", horizon)
        (stage / f"{stem}.toml").write_text(text, "utf-8", newline="\n")
        values = chosen.modelled(chosen.stored.adjusted(chosen.modeller.design))
        table = pd.DataFrame({"time": sample.data(k).index, column: values})
        table.to_csv(stage / f"{stem}.csv", index=False, lineterminator="\n")
        configs.append(f"{stem}.toml")
    return configs
