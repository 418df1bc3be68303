"""The report of `bayeslin forecast`, as someone who is sent it reads it in a real browser."""

import base64
import io
import os
import re
import shutil
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from bayeslin.commands.cli import main
from bayeslin.reports import pictures

CASES = Path(__file__).parents[1] / "panels/cases"
LONG = "premium organic free range large brown eggs from the north of the county, box of "
WEEKS = pd.date_range("2023-01-01", periods=70, freq="W")


def written(folder, *flags):
    with chdir(folder), pytest.raises(SystemExit) as stopped:
        main(["forecast", "in.csv", "--out", "out", *flags])
    assert stopped.value.code == 0
    return folder / "out"


@pytest.fixture(scope="module")
def lone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lone")
    shutil.copy(CASES / "lone_step.csv", folder / "in.csv")
    return written(folder)


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    """One item has ended and one has no values. York and Tokyo have an outlier."""
    rng, tables = np.random.default_rng(0), []
    for store in "York", "Zürich", "東京都", *(f"S{k}" for k in range(50)):
        for item in "milk", "eggs", *(["milk powder", f"{LONG}6", f"{LONG}12"] if store == "York" else []):
            sales = (
                rng.normal(100, 5, 70)
                + 1_234_478 * (store == "Zürich")
                + 60 * (np.arange(70) == 50) * (store[0] in "Y東")
            )
            table = pd.DataFrame({"store": store, "item": item, "week": WEEKS, "sales": sales.round(2)})
            tables.append(table[: 61 if (store, item) == ("S1", "eggs") else 70])
    tables.append(tables[-1].assign(item="jam", sales=np.nan))
    folder = tmp_path_factory.mktemp("stores")
    pd.concat(tables).to_csv(folder / "in.csv", index=False)
    return written(folder, "--total", "store", "--horizon", "4")


def opened(page, out):
    page.goto((out / "report.html").as_uri())
    return page.inner_text("body")


def test_one_series_is_of_one_model(page, lone):
    text = opened(page, lone)
    assert "They pass." in text
    assert re.search(r"The level rose by about 6\d% in 2023-08", text)
    assert f"{pd.read_csv(lone / 'fits.csv')['log_likelihood'][0]:,.4f}" in text
    sources = page.evaluate("[...document.images].map((each) => each.src.split(',')[1])")
    images = [np.asarray(Image.open(io.BytesIO(base64.b64decode(each))).convert("RGB"), int) for each in sources]
    bands = [(np.abs(each - (0xF7, 0xE3, 0xC3)).max(axis=2) < 6).sum() > 500 for each in images]
    assert bands == [True] + [False] * (len(images) - 1)  # Only the first has a forecast.
    for words in "theta the hidden state", "nu its own noise", '"Partial" shows', "MASE is the", "V is the variance":
        assert words in text


def test_warnings_are_beside_their_figures_and_cuts_are_stated(page, stores):
    text = opened(page, stores)
    assert "'S1 eggs' end before the others" in page.inner_text("h2:text-is('Totals') + .cautions")
    assert "1 of 110 series had an error" in page.locator(".cautions").first.inner_text()
    assert "the first 31 of the 54 totals" in text
    assert "--backtest 2" in text
    assert len(page.locator("details").text_content().split("; ")) == 100


def test_a_warning_of_the_reader_is_on_both_pages(page, cli, tmp_path):
    cli("example", "nile")
    lines = Path("nile.csv").read_text().splitlines()
    lines[-20] = lines[-20].split(",")[0] + ",-99999"
    Path("nile.csv").write_text("\n".join(lines))
    for arguments in ("forecast", "nile.csv", "--backtest", 0), ("run", "nile.toml"):
        cli(*arguments, "--out", arguments[0])
        opened(page, tmp_path / arguments[0])
        assert "-999" in page.inner_text(".cautions")


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("York eggs ", "York eggs"),
        ("eggs York", "York eggs"),
        ("york milk", "York milk"),
        ("zurich milk", "Zürich milk"),
        ("東京 eggs", "東京都 eggs"),
        ("box of 12", f"York {LONG}12"),
        ("total S49", "Total of store S49"),
        ("jam", "S49 jam"),
    ],
)
def test_names_are_found(page, stores, typed, name):
    opened(page, stores)
    page.fill("#lookup", typed)
    assert page.inner_text("#found h3") == name


def test_the_lookup_can_be_read(page, stores):
    opened(page, stores)
    page.fill("#lookup", "zurich")
    page.get_by_role("button", name="Zürich eggs").click()
    expected = pd.read_csv(stores / "forecast.csv").query("series == 'Zürich eggs'")["expectation"]
    cells = page.locator("#found td").all_inner_texts()[1::4]
    assert [float(cell.replace(",", "")) for cell in cells] == pytest.approx(expected.tolist(), abs=0.006)
    assert {"2023-01-01", "data", "forecast", "95% band"} <= set(page.locator("#found text").all_text_contents())
    assert "In the back-test its scaled error" in page.inner_text("#found")
    page.fill("#lookup", "jam")
    assert "It has no values." in page.inner_text("#found")


@pytest.mark.parametrize("report", ["lone", "stores"])
def test_a_phone_and_a_printer(page, report, request):
    page.set_viewport_size({"width": 390, "height": 800})
    opened(page, request.getfixturevalue(report))
    if report == "stores":
        page.fill("#lookup", "zurich eggs")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert min(page.evaluate("[...document.images].map((each) => each.width / each.naturalWidth)")) > 0.9
    page.set_viewport_size({"width": 718, "height": 1000})
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") <= 718
    style = "(each) => [getComputedStyle(each).breakInside, getComputedStyle(each).printColorAdjust]"
    assert page.locator("figure").first.evaluate(style) == ["avoid", "exact"]


def test_names_that_a_picture_cannot_show_are_given_below_it(monkeypatch):
    from bayeslin.viz import series

    usual = pictures.font_manager.findfont("DejaVu Sans")
    fonts = [each for each in pictures.font_manager.fontManager.ttflist if os.fspath(each.fname) == os.fspath(usual)]
    monkeypatch.setattr(pictures.font_manager.fontManager, "ttflist", fonts)
    names = ["milk", "東京都", f"{LONG}6{LONG}", f"{LONG}7{LONG}"]
    for ax, name in zip(panels := series.new_panels(4), names, strict=True):
        series.dress(ax, name, pd.RangeIndex(3))
    html = pictures.picture(series.figure_of(panels[0]), "")
    assert re.findall("<li>(.*?)</li>", html) == names[1:]
    assert [ax.get_title("left")[:4] for ax in panels] == ["milk", "(1) ", "(2) ", "(3) "]


def test_events_are_told_across_the_series(page, tmp_path):
    rng, t = np.random.default_rng(1), np.arange(190)
    jumps = np.isin(t, range(20, 160, 20)).cumsum()
    columns = {"law": 1.0 * (t >= 170), "price": 20 * jumps + rng.normal(size=190)}
    columns |= {f"hurt{k}": 100 + rng.normal(size=190) - 1.8 * (t >= 170) * (k == 0) for k in range(6)}
    columns["hurt0"][168:172] = 100.5, 100.5, 97.7, 97.7
    pd.DataFrame(columns, pd.period_range("1969-01", periods=190, freq="M", name="month")).to_csv(tmp_path / "in.csv")
    opened(page, written(tmp_path, "--backtest", "0"))
    told = page.locator("#findings li").all_inner_texts()
    assert sum("price" in each for each in told) == 2
    assert any(re.match(r"The level of law rose by about 1 in 1983-03. That is over 100 sds", each) for each in told)
    assert any(re.match(r"The level of hurt0 fell .* in 1983-03", each) for each in told)


def test_the_default_horizon_suits_a_young_series(tmp_path):
    shutil.copy(CASES / "launch.csv", tmp_path / "in.csv")
    assert len(pd.read_csv(written(tmp_path) / "forecast.csv")) == 4
