"""Writes each series' weightiest candidate as a config, with its data, for the user to change and run."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..files.configs.writing import chosen_config, is_unchanged
from ..files.results import file_stem
from ..panels import recipes
from ..panels.local import LocalPanel

MOST_CONFIGS = 5
# A model with more states would take too long to run.
_MOST_STATES = 1000


def write_configs(sample: LocalPanel, horizon: int, stage: Path, out: Path) -> list[str]:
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
            if not (out / f"{stem}.toml").exists() or is_unchanged(out / f"{stem}.toml"):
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
            for key in "F", "G", "V", "W", "m0", "C0":
                np.save(stage / f"{stem}-{key}.npy", getattr(spec, key))
                keys[key] = {"file": f"{stem}-{key}.npy"}
        else:
            keys["V"], components = recipes.sections(chosen.recipe, chosen.values)
        estimates = chosen.stored.estimates
        notes = ["The forecasts average this model with others, and have wider bands."]
        if estimates.shocks.any() or estimates.coefficients.any():
            notes.append("Its data have had taken out what the title allows for.")
        text = chosen_config(f"{name}: {models.iloc[k]}", notes, keys, components, f"{stem}.csv", horizon)
        (stage / f"{stem}.toml").write_text(text, "utf-8", newline="\n")
        values = chosen.modelled(chosen.stored.adjusted(chosen.modeller.design))
        table = pd.DataFrame({"time": sample.data(k).index, column: values})
        table.to_csv(stage / f"{stem}.csv", index=False, lineterminator="\n")
        configs.append(f"{stem}.toml")
    return configs
