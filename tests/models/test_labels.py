"""Labels are matched by name and time, or refused. They are never ignored."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import bayeslin as bl
from examples import absorbed, local_level

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.date_range("2024-01-01", periods=3, name="day")
MATRICES = {
    "F": pd.DataFrame([[1, 2, 3], [4, 5, 6]], list("ab"), list("pqr")),
    "G": pd.DataFrame(np.arange(9).reshape(3, 3) / 20, list("pqr"), list("pqr")),
    "V": pd.DataFrame([[1, 0.5], [0.5, 100]], list("ab"), list("ab")),
    "W": pd.Series([1, 2, 3], list("pqr")),
    "m0": pd.Series([4, 5, 6], list("pqr")),
    "C0": pd.Series([7, np.inf, 9], list("pqr")),
}
PLAIN = bl.DLM(**{key: value.to_numpy() for key, value in MATRICES.items()})


def backward(table):
    return table.iloc[::-1] if table.ndim == 1 else table.iloc[::-1, ::-1]


@pytest.mark.parametrize("key", MATRICES)
@pytest.mark.parametrize("library", ["pandas", "xarray"])
def test_each_matrix_of_a_dlm_is_matched_by_name(key, library):
    given = backward(MATRICES[key]) if library == "pandas" else xr.DataArray(backward(MATRICES[key]))
    model = bl.DLM(**MATRICES | {key: given}, series=list("ab"), states=list("pqr"))
    assert np.array_equal(getattr(model, key), getattr(PLAIN, key))
    with pytest.raises(bl.ModelError, match=f"labels of {key} are matched by name, and lack"):
        bl.DLM(**MATRICES | {key: MATRICES[key].rename({"a": "z", "p": "z"})}, series=list("ab"), states=list("pqr"))


def test_tables_that_are_turned_or_name_only_their_columns():
    V = pl.DataFrame({"b": [100.0, 0.5], "a": [0.5, 1]})
    model = bl.DLM(**MATRICES | {"F": MATRICES["F"].T, "V": V}, series=list("ab"), states=list("pqr"))
    assert (model.F.tolist(), model.V.tolist()) == (PLAIN.F.tolist(), PLAIN.V.tolist())


def test_without_names_the_first_labels_set_the_order(tmp_path):
    model = bl.DLM(**{key: value if key == "F" else backward(value) for key, value in MATRICES.items()})
    assert all(np.array_equal(getattr(model, key), getattr(PLAIN, key)) for key in MATRICES)
    bl.Coordinator(model).save(tmp_path / "run")
    c = absorbed(bl.Coordinator.load(tmp_path / "run"), pd.DataFrame({"b": [2.0], "a": [1.0]}))
    assert c.beliefs(["x[1].1", "x[1].2"]).expectation == pytest.approx([1, 2])
    with pytest.warns(UserWarning, match="by position"):
        c.observe_series(pd.DataFrame({"y": [2.0], "z": [1.0]}), 2)


def test_the_variances_and_priors_of_components_are_matched_by_name():
    by_series, by_state = pd.Series({"b": 100, "a": 1}), pd.Series({"slope": 3, "level": 2})
    parts = [bl.Trend(2, by_state, prior_mean=by_state), bl.Seasonal(2, by_series, prior_variance=by_series)]
    model = bl.DLM.from_components(parts, V=by_series, series=["a", "b"])
    assert (model.V.diagonal().tolist(), model.W.diagonal().tolist()) == ([1, 100], [2, 2, 3, 3, 1, 100])
    assert (model.m0.tolist(), model.C0.diagonal()[-2:].tolist()) == ([2, 2, 3, 3, 0, 0], [1, 100])


def test_names_pick_a_regression_s_columns_or_replace_their_labels():
    prices = pd.DataFrame({"p": [1.0], "q": [2.0]})
    for names, loadings in (["q", "p"], [2, 1]), (["own", "rival"], [1, 2]):
        assert bl.DLM.from_components([bl.Regression(prices, names=names)], 1).F.ravel().tolist() == loadings
    with pytest.raises(bl.ModelError, match="matched by name"):
        bl.DLM.from_components([bl.Regression(prices, names=["q", "other"])], 1)


@pytest.mark.parametrize("parent_first", [True, False])
def test_the_arrays_of_a_dag_are_matched_by_name(parent_first, tmp_path):
    dag, by_part = bl.DAG(), pd.Series({"v": 4.0, "u": 1.0})
    additions = [
        lambda: dag.add("a", by_part, by_part.add_prefix("a."), components=["u", "v"]),
        lambda: dag.add(
            "b", [0, 0], parents={"a": pd.DataFrame({"v": [1, 0], "u": [0, 10]}, ["y", "x"])}, components=["x", "y"]
        ),
        lambda: dag.add("c", 0, parents={"a": by_part}),
    ]
    for add in additions if parent_first else additions[::-1]:
        add()
    bl.Coordinator(dag).save(tmp_path / "run")
    beliefs = bl.Coordinator.load(tmp_path / "run").beliefs(["a", "b", "c"])
    assert (beliefs.expectation, beliefs.sd[:4]) == (pytest.approx([1, 4, 10, 4, 17]), pytest.approx([1, 2, 10, 2]))
    with pytest.raises(bl.ModelError, match="coefficient of 'a' in node 'd'"):
        dag.add("d", 0, parents={"a": pd.Series({"u": 1, "w": 2})})
    assert "d" not in dag.nodes


def test_the_beliefs_of_a_clique_are_matched_by_name():
    tree = bl.CliqueTree()
    tree.add_clique("c", ["a", "b"], pd.Series({"b": 2, "a": 1}), backward(MATRICES["V"]))
    beliefs = bl.Coordinator(tree).beliefs("c")
    assert (beliefs.expectation, beliefs.sd) == (pytest.approx([1, 2]), pytest.approx([1, 10]))


SHUFFLED = pd.DataFrame({"b": [6.0, 4.0], "a": [3.0, 1.0]}, DAYS[[2, 0]])


@pytest.mark.parametrize(
    "data",
    [
        pl.from_pandas(SHUFFLED.reset_index()),
        pl.from_pandas(SHUFFLED.reset_index()).with_columns(pl.col("day").cast(pl.Date)),
        pl.DataFrame({"b": [4, None, 6], "a": [1, None, 3]}),
        pa.Table.from_pandas(SHUFFLED),
        xr.DataArray(SHUFFLED),
        xr.DataArray(SHUFFLED).T,
        SHUFFLED.to_xarray(),
    ],
)
def test_other_libraries_tables_are_matched_by_name_and_time(data):
    model = bl.DLM(np.eye(2), np.eye(2), [1, 1], [1, 1], [0, 0], [1, 1], series=["a", "b"], index=DAYS)
    c = absorbed(bl.Coordinator(model), data)
    assert c.beliefs(["x[1]", "x[3]"]).expectation == pytest.approx([1, 4, 3, 6])
    points = bl.plot_series(c.series("signal"), data).axes[1].lines[-1].get_ydata()
    np.testing.assert_array_equal(points, [4, np.nan, 6])
    for values in pl.DataFrame({"b": [8], "a": [7]}), xr.DataArray(pd.Series({"b": 8, "a": 7})):
        c.observe({"x[2]": values})
        assert c.adjustment("x[2]").expectation == pytest.approx([7, 8])
        c.discard()
    with pytest.raises(bl.DataError, match="lack 'b'"):
        c.observe_series(pl.DataFrame({"a": [1], "c": [2]}))


def coefficient(regressors, data, index=None, first=None):
    c = bl.Coordinator(bl.DLM.from_components([bl.Regression(regressors)], V=1e-6, index=index, diffuse=True))
    c.observe_series(data, first)
    c.absorb()
    return c.beliefs("theta[1]").expectation.item()


@pytest.mark.parametrize("times", [pd.RangeIndex(1990, 2020), pd.date_range("2024", periods=30, name="day")])
def test_regressors_are_matched_to_the_index(times):
    x = pd.Series(np.random.default_rng(0).normal(size=30), times.rename("day"), name="x")
    y = 3 * x.iloc[5:25]
    for regressors in x, x.to_frame(), x.iloc[::-1], xr.DataArray(x), pl.from_pandas(x.reset_index()):
        assert coefficient(regressors, y, y.index) == pytest.approx(3)
    assert len(bl.DLM.from_components([bl.Regression(x)], V=1, index=y.index).F) == 25
    for regressors in x.iloc[6:], x.drop(x.index[10]):
        with pytest.raises(bl.ModelError, match="no single row"):
            coefficient(regressors, y, y.index)


def test_without_an_index_dated_data_must_be_at_the_regressors_times(tmp_path):
    x = pd.Series(np.random.default_rng(0).normal(size=30), pd.date_range("2024", periods=30))
    assert coefficient(x, 3 * x) == coefficient(x, 3 * x.to_numpy()) == pytest.approx(3)
    assert coefficient(x, 3 * x[3:], first=4) == pytest.approx(3)
    bl.Coordinator(bl.DLM.from_components([bl.Regression(x)], V=1)).save(tmp_path / "run")
    with pytest.raises(bl.DataError, match=r"not at the times of the regressors.*index"):
        bl.Coordinator.load(tmp_path / "run").observe_series(x[3:])


def test_a_matrix_that_varies_with_time_is_matched_to_the_index():
    V = xr.DataArray(np.reshape([9, 1, 2, 3], (4, 1, 1)), {"day": DAYS.insert(0, "2023-12-31")}, ["day", "i", "j"])
    assert local_level(3, V=V, index=DAYS).V.ravel().tolist() == [1, 2, 3]


def test_a_config_s_matrix_files_are_matched_by_name_or_else_go_by_position_aloud(tmp_path):
    config = tmp_path / "model.toml"
    config.write_text(
        '[model]\nkind="dlm"\nseries=["a","b"]\nV={file="V.csv"}\ncomponents=[{kind="trend"}]\ndiffuse=true'
    )
    (tmp_path / "V.csv").write_text(",b,a\nb,100,0.5\na,0.5,1\n")
    assert (bl.load_model(config).V.tolist(), bl.load_model(config).C0[0, 0]) == (PLAIN.V.tolist(), np.inf)
    (tmp_path / "V.csv").write_text("V1,V2\n1,0.5\n0.5,100\n")
    with pytest.warns(UserWarning, match="'V1'.*by position"):
        assert bl.load_model(config).V.tolist() == PLAIN.V.tolist()
