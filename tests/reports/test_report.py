import re

import numpy as np
import pytest
from matplotlib.colors import to_hex

import bayeslin as bl
from bayeslin.reports import events, residuals
from bayeslin.reports.findings import Findings
from bayeslin.reports.replays import Replays
from bayeslin.viz.canvas import RED
from examples import ROOT, absorbed, level_and_slope, local_level, simulate, soft_drinks, toy
from oracle import dlm_oracle, series_evidence

HOSTILE = "</script><img src=x onerror=alert(1)>$x"


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    data = simulate(soft_drinks(), 35, np.random.default_rng(0))
    data[19, 3] += 150
    c = bl.Coordinator(soft_drinks())
    for t, row in enumerate(data, 1):
        absorbed(c, {f"x[{t}]": row})
    return c, bl.write_report(c, tmp_path_factory.mktemp("report") / "report.html", last=45)


def test_a_planted_outlier_comes_first_in_a_small_file(planted):
    text = planted[1].read_text("utf-8")
    value, recorded = re.findall("<ol><li>([^<]*)", text)
    assert re.match(r"pack4 at step 20 was about 1[3-6]0 above", value)
    assert recorded.startswith("Round 20 ")
    assert re.search(r"<li>\w+\[2[01]\] in round 20", text)
    assert len(text) < 5_000_000
    assert not re.search("https?://", text)


def test_the_report_of_a_million_steps_and_many_rounds_is_bounded(tmp_path):
    data = simulate(local_level(), 1000, np.random.default_rng(0)).repeat(1000)
    data[777_776] += 90
    c = bl.Coordinator(local_level(), watch=["theta[1]"])
    for t in range(1, 401):
        absorbed(c, {f"x[{t}]": data[t - 1]})
    c.observe_series(data[400:], 401)
    c.absorb()
    text = bl.write_report(c, tmp_path / "report.html").read_text("utf-8")
    assert len(text) < 1_000_000
    assert "<ol><li>The value at step 777,777 was about 90 above" in text
    assert "Of 401 rounds" in text


def test_the_slider_keys_and_switches_work_in_a_browser(page, planted):
    c, path = planted
    page.goto(path.as_uri())
    assert page.inner_text("#round-title") == "Round 3: observe x[20]"
    page.select_option("#scene", "The rounds in which the data came")
    page.locator("#slider").fill("4")
    page.keyboard.press("ArrowRight")
    page.locator("h1").click()
    page.keyboard.press("ArrowRight")
    assert page.inner_text("#round-title") == "Round 7: observe x[7]"
    for point, name in ("hover", "theta[6]"), ("focus", "nu[7]"):
        node = page.get_by_label(name, exact=True)
        getattr(node, point)()
        expected = c.history[6].nodes[name]
        shown = dict(
            re.findall(r"([a-z][a-z ]+) ([\d.e-]*\d)", page.inner_text("#details").split(":", 1)[1].replace(":", ","))
        )
        for key in "resolution", "size_ratio", "global_size_ratio":
            assert float(shown[key.replace("_", " ")]) == pytest.approx(getattr(expected, key), rel=1e-3)
        centre, disc = (float(node.locator(part).get_attribute("r")) for part in (".centre", ".halo"))
        assert (centre / disc) ** 2 == pytest.approx(1 - expected.global_resolution)
    for switch, drawn in ("Diagnostics", ".wedge"), ("Labels", "#diagram text"), ("Outlines", ".outline"):
        assert page.locator(drawn).count() > 0
        page.get_by_label(switch, exact=True).uncheck()
        assert page.locator(drawn).count() == 0
    page.get_by_label("Global", exact=True).check()
    assert page.locator(".ring").count() == len(c.history.nodes)
    page.get_by_label("Clique tree").check()
    assert page.locator(".band").count() == 35
    page.locator("[data-round]").first.click()
    assert page.inner_text("#round-title").startswith("Round 20")


def test_an_event_s_steps_are_measured_against_beliefs_just_before_them(page, tmp_path):
    model, flow = bl.load_model(ROOT / "configs/nile.toml"), bl.read_table(ROOT / "configs/nile.csv")
    page.goto(bl.write_report(absorbed(bl.Coordinator(model), flow), tmp_path / "nile.html", last=105).as_uri())
    assert page.locator("h2").all_inner_texts()[:4] == [
        "Forecast",
        "What was surprising",
        "The model",
        "Checks of the residuals",
    ]
    assert re.search(r"The level fell by about 3\d0 in 1899", page.inner_text("#findings"))
    assert "They pass." in page.inner_text("body")
    page.locator("#findings a").nth(1).click()
    assert page.inner_text("#round-title") == "Round 3: observe x[43], 1913"
    page.get_by_label("theta[43]", exact=True).hover()
    oracle = dlm_oracle(model, 43)
    (_, prior), (_, before), (_, after) = (
        oracle.condition(series_evidence(model, flow[:t])).beliefs("theta[43]") for t in (40, 42, 43)
    )
    shown = float(re.search(r"resolution ([\d.]+)", page.inner_text("#details"))[1])
    assert shown == pytest.approx(((before - after) / prior).item(), rel=1e-3)


def test_clean_data_raise_few_alarms():
    def is_alarmed(seed):
        model = level_and_slope(C0=[np.inf, np.inf])
        c = absorbed(bl.Coordinator(model, watch=[]), simulate(level_and_slope(), 300, np.random.default_rng(seed)))
        return "<ol>" in events.section(events.to_tell(Findings(c).events), 300, {})

    assert sum(map(is_alarmed, range(100))) <= 9
    assert "Nothing stands out from what chance would give among 300 values." in events.section([], 300, {})


@pytest.mark.parametrize(
    ("errors", "verdict"),
    [
        (lambda z: z, "They pass."),
        (lambda z: 2 * z, "The bands are too narrow."),
        (lambda z: z - 0.5, "The forecasts run too high."),
        (lambda z: (z + np.roll(z, 12)) / 2**0.5, "The errors have a pattern that the model misses."),
        (lambda z: z**3 / (z**3).std(), "Large errors are commoner than the bands suggest."),
        (lambda z: z[:5], "Too few to judge."),
    ],
)
def test_each_check_of_the_residuals(errors, verdict):
    assert f"<td>{verdict}</td>" in residuals.checks(["x"], errors(np.random.default_rng(0).normal(size=(500, 1))))


def test_each_release_moves_the_nowcast_as_the_oracle_says():
    model = bl.DLM([[1], [2]], 0.9, [1, 0.5], 1, 0, 1, 12, ["monthly", "quarterly"])
    data = np.random.default_rng(0).normal(size=(11, 2))
    data[np.arange(11) % 3 != 2, 1] = np.nan
    nowcast, oracle = Replays(absorbed(bl.Coordinator(model), data), model, data, 1).nowcast(), dlm_oracle(model)
    means = [oracle.condition(series_evidence(model, data[:t])).beliefs("x[12].quarterly")[0][0] for t in (9, 10, 11)]
    assert (nowcast.step, nowcast.series, nowcast.start[0]) == (12, 1, pytest.approx(means[0]))
    assert [each.name for each in nowcast.releases] == ["monthly, step 10", "monthly, step 11"]
    assert [each.impact for each in nowcast.releases] == pytest.approx(np.diff(means))


def test_the_plot_of_surprises_keeps_a_spike_among_a_million_steps():
    model = bl.DLM.from_components([bl.Trend(variance=0.01), bl.Seasonal(2, 0.0)], 1.0, diffuse=True)
    rng = np.random.default_rng(0)
    data = rng.normal(size=10**6) + 0.1 * rng.normal(size=10**6).cumsum()
    data[200_000:] += 9.5
    data[654_320] += 12
    (ax,) = bl.plot_surprises(absorbed(bl.Coordinator(model, watch=[]), data)).axes
    assert [label.get_text() for label in ax.get_yticklabels()] == ["noise", "trend", "seasonal"]
    red = [
        (x, int(y))
        for bars in ax.collections
        if to_hex(bars.get_color()[0]) == RED
        for (x, y), _ in bars.get_segments()
    ]
    assert {(654_321, 2), (200_001, 1)} <= set(red)
    assert len(red) < 8
    assert {text.get_text()[:21] for text in ax.texts} >= {"step 654,321: outlier", "step 200,001: level +"}


@pytest.mark.parametrize("values", [{}, {"x1": 30, "x2": 1}])
def test_a_clique_tree_gets_one_strip(values):
    (ax,) = bl.plot_surprises(absorbed(bl.Coordinator(toy()), values)).axes
    assert ax.texts[0].get_text() == ("x1" if values else "no noise that the data can test")


def test_names_stay_text_in_a_browser(page, tmp_path):
    dag = bl.DAG()
    dag.add(HOSTILE, 1)
    dag.add("b", 1, parents={HOSTILE: 1})
    c = absorbed(bl.Coordinator(dag), {HOSTILE: 9})
    c.retract(HOSTILE)
    page.goto(bl.write_report(c, tmp_path / "report.html", title=HOSTILE).as_uri())
    assert page.locator("#diagram text").first.text_content() == page.inner_text("h1") == HOSTILE
    assert HOSTILE in page.inner_text("ol")
    page.get_by_label("Clique tree").check()
    assert page.locator("img").count() == 0
    page.goto(bl.write_report(bl.Coordinator(local_level()), tmp_path / "empty.html").as_uri())
    assert "No round has been recorded" in page.inner_text("body")
