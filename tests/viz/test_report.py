import os
import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import bayeslin as bl
from examples import absorbed, local_level, simulate, soft_drinks

BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
HOSTILE = "</script><img src=x onerror=alert(1)>$x"


@pytest.fixture(scope="module")
def page():
    if BROWSER is None and not os.environ.get("BAYESLIN_REQUIRE_BROWSER"):
        pytest.skip("there is no Chromium on the PATH to open the report in")
    quiet = ["--disable-quic", "--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=quiet)
        opened, faults = browser.new_page(), []
        opened.on("console", lambda message: faults.append(message.text))
        opened.on("pageerror", faults.append)
        opened.on("request", lambda request: request.url.startswith(("file:", "data:")) or faults.append(request.url))
        opened.faults = faults
        yield opened
        browser.close()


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
    value, recorded, node = re.findall("<ol><li>([^<]*)", text)
    assert value.startswith("x[20].pack4 was")
    assert recorded.startswith("Round 20 ")
    assert re.match(r"\w+\[2[01]\] in round 20", node)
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
    assert "<ol><li>x[777777].1 was" in text
    assert "Of 401 rounds" in text


def test_the_slider_keys_and_switches_work_in_a_browser(page, planted):
    c, path = planted
    page.goto(path.as_uri())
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
    page.get_by_text("Show").first.click()
    assert page.inner_text("#round-title").startswith("Round 20")
    assert page.faults == []


def test_names_stay_text_in_a_browser(page, tmp_path):
    dag = bl.DAG()
    dag.add(HOSTILE, 1)
    dag.add("b", 1, parents={HOSTILE: 1})
    c = absorbed(bl.Coordinator(dag), {HOSTILE: 9})
    c.retract(HOSTILE)
    page.goto(bl.write_report(c, tmp_path / "report.html", title=HOSTILE).as_uri())
    assert page.locator("#diagram text").first.text_content() == page.inner_text("h1") == HOSTILE
    assert HOSTILE in page.inner_text("#findings")
    page.get_by_label("Clique tree").check()
    assert (page.locator("img").count(), page.faults) == (0, [])
    page.goto(bl.write_report(bl.Coordinator(local_level()), tmp_path / "empty.html").as_uri())
    assert "No round has been recorded" in page.inner_text("body")
    assert page.faults == []
