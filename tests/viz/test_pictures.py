import io
import itertools
import shutil
import subprocess
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure

import bayeslin as bl
from bayeslin.viz.canvas import BLUE, DARK, RED
from bayeslin.viz.rings import rings, round_colour
from examples import absorbed, finished, local_level, random_dag, script, toy


@pytest.fixture(scope="module")
def history():
    return absorbed(absorbed(bl.Coordinator(toy()), {"x1": 3}), {"x2": -1}).history


def part(figure, name):
    (found,) = figure.findobj(lambda artist: artist.get_gid() == name)
    return found


def disc(figure, node):
    """The colour of each pixel of a node's disc, and its angle anticlockwise from twelve o'clock."""
    figure.set_dpi(300)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3] / 255
    box = part(figure, "discs").get_paths()[node].transformed(figure.axes[0].transData).get_extents()
    up, across = np.indices(pixels.shape[:2]) + 0.5 - np.array([box.y0 + box.y1, box.x0 + box.x1])[:, None, None] / 2
    inside = np.hypot(up, across) < box.width / 2
    return pixels[inside], np.degrees(np.arctan2(-across, up))[inside]


def share(pixels, colour):
    return np.abs(pixels - to_rgb(colour)).max(axis=1) < 0.02


def test_ring_areas_equal_the_resolutions(history):
    figure = bl.plot_moral(history, diagnostics=False, outlines=False)
    for node, expected in ("mT1", [0.5, 0.1, 0.4]), ("mX3", [0.125, 0.225, 0.65]), ("mX1", [1, 0, 0]):
        pixels, _ = disc(figure, history.nodes.index(node))
        found = [share(pixels, colour).mean() for colour in (round_colour(1), round_colour(2), DARK)]
        assert found == pytest.approx(expected, abs=0.025)


@pytest.mark.parametrize(
    ("value", "sr_map", "colour", "span"),
    [
        (3, None, RED, (0, 60)),  # The size ratio is (value - 1) ** 2 / 2.
        (2, None, BLUE, (-60, 0)),
        (3, lambda ratio: np.tanh(np.log(ratio)), RED, (0, 108)),
        (1 + 2.5758 * 2**0.5, "tail", RED, (0, 108)),  # A tail probability of 1%.
        (3, "tail", None, None),
    ],
)
@pytest.mark.parametrize("kind", ["partial", "global"])
def test_a_wedge_has_the_right_side_angle_and_colour(kind, value, sr_map, colour, span):
    c = absorbed(bl.Coordinator(toy()), {"x1": value})
    pixels, angles = disc(bl.plot_moral(c.history, kind, sr_map=sr_map, outlines=False), 0)
    for each in RED, BLUE:
        covered = angles[share(pixels, each)]
        assert (
            (np.percentile(covered, [0.2, 99.8]) == pytest.approx(span, abs=1.5))
            if each == colour
            else not len(covered)
        )


def test_after_a_retraction_the_dark_centre_is_what_is_really_left():
    c = absorbed(absorbed(bl.Coordinator(toy()), {"x1": 3}), {"x2": -1})
    c.retract("x1")
    for kind in "partial", "global":
        assert share(disc(bl.plot_moral(c.history, kind), 0)[0], DARK).mean() == pytest.approx(1 - 1 / 6, abs=0.02)
    assert "retract x1" in bl.plot_tree(c.history).axes[0].get_title()


def test_bands_narrow_with_distance_from_the_data(history):
    figure = bl.plot_tree(history, round=1)
    carried, capacity = (
        [np.hypot(*(path.vertices[0] - path.vertices[3])) for path in part(figure, name).get_paths()]
        for name in ("carried", "capacity")
    )
    assert sorted(np.divide(carried, capacity)) == pytest.approx([1 / 6, 1 / 4, 1 / 4, 1 / 2])
    assert {to_hex(colour) for colour in part(figure, "surprise").get_facecolor()} == {RED}
    assert [to_hex(colour) != "#ffffff" for colour in part(figure, "cliques").get_facecolor()] == [True] + [False] * 4


def crowded():
    tree = bl.CliqueTree()
    tree.add_clique("all", list("abc"), np.zeros(3), np.eye(3))
    for name, location in zip("abc", [(0.5, 0.5), (0.5, 0.5), None], strict=True):
        tree.add_node(name, [name], label=rf"$\{name}$ is a long label", location=location)
    return tree


@pytest.mark.parametrize(
    "build", [toy, crowded, lambda: local_level(49), lambda: random_dag(np.random.default_rng(0), 60)[0]]
)
@pytest.mark.parametrize("small", [False, True])
def test_labels_never_overlap(build, small):
    c = bl.Coordinator(build())
    figure = bl.plot_moral(c.history, ax=Figure(figsize=(9, 5)).subplots() if small else None)
    FigureCanvasAgg(figure).draw()
    labels = figure.findobj(lambda artist: artist.get_gid() == "label")
    assert [label.get_text() for label in labels] == [c.info(name).label for name in c.history.nodes]
    assert not any(
        one.overlaps(other) for one, other in itertools.combinations([label.get_window_extent() for label in labels], 2)
    )


def test_drawing_changes_no_setting_and_leaks_no_figure(history, tmp_path):
    settings = dict(matplotlib.rcParams)
    bl.Snapshots(tmp_path, ["png", "svg", "pdf", "eps"])(history)
    bl.plot_tree(history).savefig(io.BytesIO())
    bl.plot_series(bl.Coordinator(local_level(series=[r"$\oops$"])).series("x")).savefig(io.BytesIO())
    bl.LivePlot()(history)
    assert (dict(matplotlib.rcParams), pyplot.get_fignums()) == (settings, [])
    for kind, (suffix, start) in itertools.product(
        ["partial", "global"], {"png": b"\x89PNG", "svg": b"<?xml", "pdf": b"%PDF", "eps": b"%!PS"}.items()
    ):
        assert (tmp_path / f"round-002-{kind}.{suffix}").read_bytes().startswith(start)


def test_a_million_steps_are_drawn_by_few_points_with_their_spikes():
    data = np.zeros(1_000_000)
    data[[123_457, 900_001]] = 500, -400
    series = absorbed(bl.Coordinator(local_level()), data).series("theta", last=1_050_000)
    lines = {line.get_label(): line for line in bl.plot_series(series, data).axes[0].lines}
    assert max(len(line.get_xdata()) for line in lines.values()) < 5000
    assert [lines["data"].get_xdata()[pick(lines["data"].get_ydata())] for pick in (np.nanargmax, np.nanargmin)] == [
        123_458,
        900_002,
    ]
    assert lines["expectation"].get_ydata().max() == series.expectation.max()
    assert lines["forecast"].get_xdata().min() == 1_000_000


def test_bad_requests_are_refused(history):
    for options, cause in (
        ({"kind": "all"}, "kind must be"),
        ({"round": 3}, "no round 3"),
        ({"sr_map": lambda r: r}, "-1 to 1"),
    ):
        with pytest.raises(bl.DataError, match=cause):
            bl.plot_moral(history, **options)
    with pytest.raises(bl.DataError, match="No node is watched"):
        bl.plot_moral(bl.Coordinator(toy(), watch=[]).history)
    with pytest.raises(bl.DataError, match="no picture format 'gif'"):
        bl.Snapshots(".", ["gif"])


def test_a_live_plot_updates_one_output_in_a_notebook(monkeypatch):
    from IPython.core.interactiveshell import InteractiveShell

    shell, shown = InteractiveShell.instance(), []
    monkeypatch.setattr(shell, "kernel", SimpleNamespace(), raising=False)
    monkeypatch.setattr(
        shell.display_pub, "publish", lambda data, **options: shown.append((data["image/png"], options))
    )
    try:
        absorbed(absorbed(bl.Coordinator(toy(), on_round=bl.LivePlot()), {"x1": 3}), {"x2": -1})
    finally:
        InteractiveShell.clear_instance()
    (first, made), (second, updated) = shown
    assert (first != second, updated["update"], updated["transient"]) == (True, True, made["transient"])


@pytest.mark.skipif(not shutil.which("Xvfb"), reason="there is no Xvfb to open a window on")
def test_a_live_plot_redraws_and_rescales_in_a_window():
    pytest.importorskip("tkinter")
    source = """
        import time
        from examples import *
        from matplotlib import pyplot
        c = absorbed(bl.Coordinator(toy(), on_round=bl.LivePlot()), {"x1": 3})
        (window,) = map(pyplot.figure, pyplot.get_fignums())
        def label_size():
            window.canvas.draw()
            return window.findobj(lambda artist: artist.get_gid() == "label")[0].get_fontsize()
        before = label_size()
        window.canvas.manager.window.geometry("500x300")
        window.canvas.start_event_loop(1)
        absorbed(c, {"x2": -1})
        assert [ax.get_title()[:7] for ax in window.axes] == ["Round 2"] * 2
        assert label_size() < 0.7 * before
        pyplot.close(window)
        absorbed(c, {"x3": 0})
        assert not pyplot.get_fignums()
    """
    with subprocess.Popen(["Xvfb", "-displayfd", "1", "-nolisten", "tcp"], stdout=subprocess.PIPE, text=True) as server:
        try:
            finished(script(source, env={"DISPLAY": f":{server.stdout.readline().strip()}", "MPLBACKEND": "tkagg"}))
        finally:
            server.terminate()


def test_each_ring_of_a_diffuse_node_takes_its_share_of_what_is_left():
    c = bl.Coordinator(local_level(W=0, C0=np.inf), watch=["theta[1]"])
    for t in range(1, 5):
        absorbed(c, {f"x[{t}]": 1.0})
    # After the first value, the variance is 1, 1/2, 1/3 and then 1/4.
    assert [ring.inner**2 for ring in rings(c.history, "partial", None)] == pytest.approx([1 / 2, 1 / 3, 1 / 4])
    assert [ring.inner**2 for ring in rings(c.history, "global", None)] == pytest.approx([1 / 4])
    assert bl.plot_tree(c.history, 1).axes
    seen = absorbed(absorbed(bl.Coordinator(c.model, watch=["x[1]"]), [1.0]), {"x[2]": 1.0})
    assert [(ring.outer, ring.inner) for ring in rings(seen.history, "partial", None)] == [(1, 0)]
    c.retract([f"x[{t}]" for t in range(1, 5)])
    assert rings(c.history, "partial", None) == []


def test_an_undetermined_step_is_left_blank_and_the_panel_says_so():
    c = absorbed(bl.Coordinator(local_level(C0=np.inf)), [1.0, 2.0, 3.0, 4.0, 5.0])
    (ax,) = bl.plot_series(c.filtered("x")).axes
    assert ax.get_title("right") == "not determined by the data at 1 step"
    assert np.isnan(ax.lines[0].get_ydata()).tolist() == [True, False, False, False, False]
