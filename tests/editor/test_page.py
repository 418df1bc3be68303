"""The editor in a real browser. The `page` fixture fails a test that logs an error."""

import re
import tomllib
from xml.etree import ElementTree

import pandas as pd
import pytest
from playwright.sync_api import expect

import bayeslin as bl
from editing import centre, click, drag, field, node, press, save
from oracle import Oracle

RAIN = {
    "rain": ((450, 110), 20, 36, {}),
    "north": ((280, 330), 0, 16, {"rain": 1.5}),
    "south": ((620, 330), 8, 9, {"rain": 0.5}),
    "north_gauge": ((280, 560), 0, 9, {"north": 1}),
    "south_gauge": ((620, 560), 0, 4, {"south": 1}),
}


def test_the_tutorial_s_model_is_drawn_observed_saved_and_run(serve, page, cli, tmp_path):
    page.goto(serve(tmp_path / "rain.toml"))
    expect(page.locator("#hint")).to_be_visible()
    for name, (place, intercept, variance, parents) in RAIN.items():
        page.mouse.dblclick(place[0], place[1] + 50)
        page.keyboard.type(name)
        field(page, "Intercept").fill(str(intercept))
        field(page, "Noise variance").fill(str(variance))
        for parent, coefficient in parents.items():
            drag(page, centre(page, parent), centre(page, name))
            field(page, f"Coefficient of {parent}").fill(str(coefficient))
    click(page, "south")
    expect(page.locator("#equation")).to_have_text("south = 8 + 0.5 × rain + noise, with Var(noise) = 9")
    expect(node(page, "south")).to_contain_text("18 ± 4.243")
    click(page, "rain")
    press(page, "Make it the target")
    expect(node(page, "north_gauge")).to_contain_text("would resolve 76%")
    expect(node(page, "south_gauge")).to_contain_text("would resolve 41%")
    for gauge, value, ratio in ("north_gauge", "36", 0.3), ("south_gauge", "34", 13.8):
        click(page, gauge)
        page.keyboard.type(value)
        expect(node(page, gauge)).to_contain_text(f"{value} exactly")
        page.mouse.move(*centre(page, "rain"))
        assert round(float(re.search(r"size ratio ([\d.]*\d)", page.inner_text("#details"))[1]), 1) == ratio
        press(page, "Absorb")
    assert [each.get_attribute("fill") for each in node(page, "rain").locator(".wedge").all()] == [
        "var(--blue)",
        "var(--red)",
    ]
    field(page, "Revise south_gauge").fill("19")
    expect(node(page, "rain")).to_contain_text("22.91 ± 2.702")
    expect(node(page, "south")).to_contain_text("19.14 ± 1.715")
    save(page)
    cli("run", "rain.toml", "--out", "out")
    beliefs = pd.read_csv(tmp_path / "out/beliefs.csv", index_col="variable")
    assert beliefs.loc[["rain", "south"]].to_numpy().ravel() == pytest.approx(
        [22.9083, 2.70163, 19.1397, 1.71522], abs=1e-4
    )
    rain, north, *_ = (
        each["location"] for each in tomllib.loads((tmp_path / "rain.toml").read_text())["model"]["nodes"]
    )
    assert (north[0] < rain[0], north[1] > rain[1]) == (True, True)
    press(page, "Retract south_gauge")
    expect(node(page, "rain")).to_contain_text("23.06 ± 2.914")  # 20 + 6 * 54 / 106, and 36 - 54**2 / 106.


def test_everything_works_from_the_keyboard(serve, page, tmp_path):
    page.goto(serve(tmp_path / "keys.toml"))
    page.wait_for_selector("body[aria-busy=false]")
    keys = page.keyboard
    for name in "a", "b", "spare":
        keys.press("n")
        keys.type(name)
        keys.press("Enter")
    keys.press("Delete")
    node(page, "a").focus()
    before = centre(page, "a")
    for key in "ArrowLeft", "t", "a", "Tab", "Enter", "2", "Enter":
        keys.press(key)
    expect(node(page, "a")).to_contain_text("1 ± 0.7071")
    assert centre(page, "a")[0] < before[0]
    for key in "Control+Enter", "Control+z", "Control+z":
        keys.press(key)
    expect(node(page, "b")).to_contain_text("would resolve 50%")
    for key in "Control+y", "Control+y", "Control+s":
        keys.press(key)
    expect(page.locator("#status")).to_have_text("Saved keys.toml and keys.csv.")
    assert (tmp_path / "keys.csv").read_text() == "variable,value,round\nb,2,1\n"
    assert bl.load_model(tmp_path / "keys.toml").nodes == ("a", "b")


def test_faults_show_at_their_nodes_and_the_work_is_kept(serve, page, gauges):
    page.goto(serve(gauges))
    kept, faulty = gauges.read_text(), page.locator(".faulty")

    def check(words, *names):
        expect(page.locator("#faults")).to_contain_text(words)
        assert sorted(each.get_attribute("aria-label") for each in faulty.all()) == sorted(names)
        press(page, "Undo")
        expect(faulty).to_have_count(0)

    drag(page, centre(page, "north_gauge"), centre(page, "rain"))
    press(page, "Save")
    expect(page.locator("#status")).to_contain_text("Nothing was saved")
    check("form a cycle", "rain", "north", "north_gauge")
    click(page, "south")
    for text, words in ("-1", "is negative"), ("1,5", "the text '1,5'"):
        field(page, "Noise variance").fill(text)
        check(words, "south")
    click(page, "river_gauge")
    field(page, "Value").fill("70")
    expect(page.locator("#absorb")).to_be_disabled()
    expect(node(page, "river_gauge")).to_contain_text("71 exactly")
    check("contradicts what is already known", "river_gauge")
    assert (gauges.read_text(), page.title()) == (kept, "gauges.toml")


def test_a_vector_node_takes_matrices(serve, page, tmp_path):
    page.goto(serve(tmp_path / "wind.toml"))
    for name, place, variance in ("wind", (300, 300), "4 1; 1 2"), ("vane", (600, 300), "1"):
        page.wait_for_selector("body[aria-busy=false]")
        page.mouse.dblclick(*place)
        page.keyboard.type(name)
        field(page, "Noise variance").fill(variance)
    drag(page, centre(page, "wind"), centre(page, "vane"))
    field(page, "Coefficient of wind").fill("1 -2")
    field(page, "Value").fill("3")
    click(page, "wind")
    field(page, "Value of wind.1").fill("1")
    oracle = Oracle()
    oracle.add("wind", ["1", "2"], [0, 0], [[4, 1], [1, 2]])
    oracle.add("vane", ["vane"], [0], [[1]], ["1", "2"], [[1, -2]])
    mean, variance = oracle.condition({"vane": 3, "1": 1}).beliefs("2")
    expect(node(page, "wind")).to_contain_text(f"2: {mean[0]:.4g} ± {variance[0, 0] ** 0.5:.4g}")
    press(page, "Discard")
    expect(node(page, "vane")).to_contain_text("0 ± 3")


def test_the_other_views_the_picture_and_hostile_names(serve, page, gauges, tmp_path):
    page.goto(serve(gauges))
    click(page, "rain")
    field(page, "Name").fill(hostile := "<img src=x onerror=f()>")
    page.get_by_label("Moral graph").check()
    expect(page.locator(".married")).to_have_count(1)
    with page.expect_download() as download:
        press(page, "Save as SVG")
    download.value.save_as(tmp_path / "picture.svg")
    assert hostile in list(ElementTree.parse(tmp_path / "picture.svg").getroot().itertext())
    assert "var(" not in (tmp_path / "picture.svg").read_text("utf-8")
    page.get_by_label("Clique tree").check()
    expect(page.locator(".clique")).to_have_count(5)
    assert "{north, south, river}" in page.text_content("#sheet")
    assert page.locator("img").count() == 0


def test_neither_a_reload_nor_a_change_on_disk_loses_work(serve, page, gauges):
    asked = []
    page.on("dialog", lambda dialog: (asked.append(dialog.type), dialog.accept()))
    page.goto(serve(gauges))
    click(page, "rain")
    field(page, "Intercept").fill("25")
    page.reload()
    expect(page.locator("#status")).to_contain_text("had not saved")
    assert asked == ["beforeunload"]
    gauges.write_text(
        theirs := "# A colleague's note.\n" + gauges.read_text().replace("variance = 36", "variance = 49")
    )
    press(page, "Save")
    press(page, "Open what is on disk")
    click(page, "rain")
    expect(field(page, "Noise variance")).to_have_value("49")
    press(page, "Undo")
    expect(field(page, "Intercept")).to_have_value("25")
    gauges.write_text(theirs := theirs + "# And another.\n")
    press(page, "Save")
    expect(page.locator("#conflict")).to_be_visible()
    assert gauges.read_text() == theirs
    press(page, "Save over it")
    expect(page.locator("#status")).to_have_text("Saved gauges.toml.")
    assert all(part in gauges.read_text() for part in ("colleague", "another", "intercept = 25"))
    page.reload()
    assert asked == ["beforeunload"]
