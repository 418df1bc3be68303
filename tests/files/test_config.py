import numpy as np
import pytest

import bayeslin as bl

LEVEL = '[model]\nkind = "dlm"\nF = 1\nG = 1\nV = 2\nW = 3\nm0 = 0\nC0 = 1\n'
PAIR = '[model]\nkind = "dlm"\nF = [[1, 0], [0, 1]]\nG = [[1, 0], [0, 1]]\nW = [1, 1]\nC0 = [1, 1]\n'


@pytest.fixture
def load(tmp_path):
    def write_and_load(text, encoding="utf-8"):
        (tmp_path / "model.toml").write_bytes(text.encode(encoding))
        return bl.load_model(tmp_path / "model.toml")

    return write_and_load


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_windows_encodings_and_line_ends(load, encoding):
    assert load((LEVEL + 'series = ["débit"]\n').replace("\n", "\r\n"), encoding).series == ("débit",)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LEVEL + "stpes = 3\n", "in model, there is no key 'stpes'. Did you mean 'steps'"),
        (LEVEL + "[rnu]\n", "Did you mean 'run'"),
        (LEVEL + '[run]\nrounds = "6"\n', "run.rounds should be a valid integer, not '6'"),
        (LEVEL + '[run]\nactors = "many"\n', "run.actors should be .*'per-clique'"),
        (LEVEL.replace("V = 2", "V = [[1, 0], [0, 1]]"), r"model.toml: V has shape \(2, 2\), but needs shape \(1, 1\)"),
        (LEVEL.replace("V = 2", "V = \"__import__('os').abort()\""), "V must be numbers"),
        (LEVEL.replace("V = 2\n", ""), "model.V is required"),
        (LEVEL.replace("W = 3\n", ""), "model.W is required"),
        (LEVEL.replace("dlm", "dml"), "model.kind must be one of"),
        (LEVEL + "steps = \n", "not valid TOML.*line 9"),
        (LEVEL + '[[model.components]]\nkind = "trend"\n', "follows from model.components"),
        ('[model]\nkind = "dag"\nnodes = [{name = "a", varience = 1}]', r"model.nodes\[1\].*Did you mean 'variance'"),
        ("", "model is required"),
    ],
)
def test_a_fault_names_its_key(load, text, cause):
    with pytest.raises(bl.ModelError, match=cause):
        load(text)


def test_matrices_come_from_files_beside_the_config(load, tmp_path):
    (tmp_path / "V.csv").write_text(";a;b\na;2;0,5\nb;0,5;1\n")
    np.save(tmp_path / "m0.npy", [3, 4])
    model = load(PAIR + 'V = { file = "V.csv" }\nm0 = { file = "m0.npy" }\n')
    assert (model.V.tolist(), model.m0.tolist()) == ([[2, 0.5], [0.5, 1]], [3, 4])
    np.save(tmp_path / "m0.npy", np.array([print, print]), allow_pickle=True)
    with pytest.raises(bl.ModelError, match="m0 cannot be read"):
        load(PAIR + 'V = [1, 1]\nm0 = { file = "m0.npy" }\n')


def test_components_take_regressors_and_times_from_the_data(load, tmp_path):
    (tmp_path / "data.csv").write_text("year,price,sales\n2020,1,5\n2021,2,7\n2022,4,\n")
    model = load(
        '[model]\nkind = "dlm"\nseries = ["sales"]\nV = 1\n'
        'components = [{kind = "regression", columns = ["price"]}, {kind = "arma", ar = [0.5], variance = 3}]\n'
        '[data]\nfile = "data.csv"\n'
    )
    assert (model.states, list(model.index), model.F[:, 0, 0].tolist()) == (
        ("price", "arma"),
        [2020, 2021, 2022],
        [1, 2, 4],
    )
    assert model.C0[1, 1] == pytest.approx(4)
