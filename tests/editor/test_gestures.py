"""A click or a key does what it meant, once."""

import shutil
import socket
import threading
import time

import pytest
from playwright.sync_api import expect

from bayeslin.editor.server import Editor
from editing import click, field, node, press, save

PAIR = """[model]
kind = "dag"
nodes = [
  {{ name = "a", variance = 1, location = [0.5, 0.2] }},
  {{ name = "b", variance = {variance}, parents = {{ a = -2 }}, location = [0.5, 0.7] }},
]
"""


@pytest.fixture
def opened(serve, page, gauges):
    page.goto(serve(gauges))
    page.wait_for_selector("body[aria-busy=false]")
    return page


def pair(tmp_path, variance=1):
    (path := tmp_path / "pair.toml").write_text(PAIR.format(variance=variance))
    return path


def retracts(page):
    return page.get_by_role("button", name="Retract")


def test_buttons_stay_put(opened):
    def places():
        return [each.bounding_box() for each in opened.locator("header button, #delete").all()]

    click(opened, "rain")
    before = places()
    press(opened, "Make it the target")
    field(opened, "Intercept").fill("21")
    expect(opened.locator("#file")).to_contain_text("not saved")
    assert [each["x"] for each in places()] == [each["x"] for each in before]


def test_a_double_click_acts_once(opened):
    count, nodes = retracts(opened).count(), opened.locator(".node").count()
    retracts(opened).first.dblclick()
    opened.locator("#add").dblclick()
    opened.locator("#save").dblclick()
    for _ in range(2):
        opened.keyboard.press("Control+s")
    expect(opened.locator("#status")).to_contain_text("Saved")
    opened.wait_for_load_state("networkidle")
    assert (retracts(opened).count(), opened.locator(".node").count()) == (count - 1, nodes + 1)
    expect(opened.locator("#conflict")).to_be_hidden()
    opened.locator("#undo").dblclick()
    assert (retracts(opened).count(), opened.locator(".node").count()) == (count, nodes)


def test_undo_takes_back_one_visit_to_a_field(opened):
    click(opened, "rain")
    for text in "31", "42":
        field(opened, "Intercept").click()
        opened.keyboard.press("Control+a")
        opened.keyboard.type(text)
        opened.keyboard.press("Escape")
    press(opened, "Undo")
    expect(field(opened, "Intercept")).to_have_value("31")


def test_keys_move_through_the_parents_and_enter_chooses(opened):
    click(opened, "rain")
    opened.locator("#parent").focus()
    for _ in range(2):
        opened.keyboard.press("ArrowDown")
    expect(opened.locator("#undo")).to_be_disabled()
    name = opened.locator("#parent option").nth(2).text_content()
    opened.keyboard.press("Enter")
    expect(opened.locator("#fields .field")).to_have_text(["Intercept", f"Coefficient of {name}", "Noise variance"])


def test_capitals_and_the_focus(opened):
    def has_focus():
        return opened.evaluate("document.activeElement !== document.body && document.activeElement.checkVisibility()")

    click(opened, "rain")
    opened.keyboard.press("Shift+T")
    expect(node(opened, "rain")).to_contain_text("the target")
    opened.keyboard.press("Shift+A")
    expect(opened.locator("#status")).to_contain_text("Tab to the child")
    opened.keyboard.press("Escape")
    field(opened, "Value").fill("3")
    for button in opened.locator("#discard"), retracts(opened).first, opened.locator("#delete"):
        button.press("Enter")
        assert has_focus()


@pytest.mark.parametrize(("first", "then", "rounds"), [("x", "3", 1), ("3", "x", 0)])
def test_absorbing_waits_for_the_figures(serve, page, tmp_path, monkeypatch, first, then, rounds):
    look = Editor._look
    monkeypatch.setattr(Editor, "_look", lambda *given: time.sleep(0.15) or look(*given))
    page.goto(serve(pair(tmp_path)))
    click(page, "a")
    field(page, "Value").fill(first)
    page.wait_for_selector("body[aria-busy=false]")
    field(page, "Value").fill(then)
    page.keyboard.press("Control+Enter")
    page.wait_for_selector("body[aria-busy=false]")
    expect(retracts(page)).to_have_count(rounds)


def test_a_draft_belongs_to_its_file(page, gauges, tmp_path):
    (tmp_path / "other").mkdir()
    other = shutil.move(pair(tmp_path), tmp_path / "other/gauges.toml")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    page.on("dialog", lambda dialog: dialog.accept())
    for config, name in (gauges, "rain"), (other, "a"), (gauges, "rain"):
        editor = Editor(config, port)
        (thread := threading.Thread(target=editor.serve)).start()
        try:
            page.goto(editor.address)
            click(page, name)
            intercept = field(page, "Intercept").input_value()
            field(page, "Intercept").fill("77")
            page.wait_for_selector("body[aria-busy=false]")
        finally:
            editor.stop()
            thread.join()
    assert intercept == "77"


@pytest.mark.parametrize(("variance", "share"), [(4 * 0.004 / 0.996, "99.6%"), (4e-6, "99.9999%"), (0, "100%")])
def test_figures_keep_their_digits(serve, page, tmp_path, variance, share):
    page.goto(serve(pair(tmp_path, variance)))
    click(page, "a")
    press(page, "Make it the target")
    expect(node(page, "b")).to_contain_text(f"would resolve {share}")
    field(page, "Value").fill("1234567.25")
    expect(node(page, "a")).to_contain_text("1234567.25 exactly")
    label, arc = page.locator(".coefficient"), page.locator(".arc").bounding_box()
    expect(label).to_have_text("× −2")
    assert label.bounding_box()["x"] > arc["x"] + arc["width"]


def test_a_missing_data_file_gets_a_notice(serve, page, gauges):
    gauges.with_suffix(".csv").unlink()
    page.goto(serve(gauges))
    expect(page.locator("#status")).to_contain_text("gauges.csv does not exist")


def test_a_comment_opens_and_no_value_is_invented(serve, page, cli, tmp_path):
    (config := tmp_path / "new.toml").write_text("# To be drawn")
    page.goto(serve(config))
    press(page, "Add node")
    save(page)
    assert config.read_text().startswith("# To be drawn\n[model]")
    assert config.with_suffix(".csv").read_text() == "variable,value,round\n"
    cli("run", config)
