import ast
import re

import pytest

import bayeslin as bl
from examples import ROOT, finished, script

LAYERS = ["api", "files", "viz", "coordinator", "actors", "models", "beliefs"]
NEVER = {
    "files": {"ray"},
    "viz": {"ray", "actors"},
    "coordinator": {"matplotlib"},
    "actors": {"models"},
    "models": {"ray"},
}


def imports(path):
    """The layers and libraries that a file imports."""
    depth = len(path.relative_to(ROOT).parts) - (path.parent.name == "api")
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level in (0, depth):
            first = (node.module or "").split(".")[0]
            yield first if first in LAYERS or not node.level else "api"


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down_only(layer):
    found = {name for path in (ROOT / layer).rglob("*.py") for name in imports(path)}
    assert layer == "beliefs" or "beliefs" in found
    assert not found & {"bayeslin", *LAYERS[: LAYERS.index(layer)], *NEVER.get(layer, ())}


def test_work_in_process_loads_no_heavy_library():
    source = """
        import sys
        import bayeslin as bl
        c = bl.Coordinator(bl.DLM(1, 1, 1, 1, 0, 1))
        c.observe_series([1.0])
        c.absorb()
        c.series("theta")
        print(sorted({"ray", "matplotlib", "pandas"} & set(sys.modules)))
    """
    assert finished(script(source)) == "[]\n"


def test_every_public_name_exists_and_is_documented():
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    methods = [name for name in dir(bl.Coordinator) if not name.startswith("_")]
    assert all(getattr(bl, name).__doc__ for name in bl.__all__)
    assert [name for name in bl.__all__ + methods if not re.search(rf"\b{name}\b", reference)] == []


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_code_in_the_docs_runs_and_prints_what_they_show(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    blocks, names = re.findall(r"```(python|text)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL), {}
    assert blocks
    for kind, content in blocks:
        if kind == "python":
            exec(content, names)
        else:
            assert capsys.readouterr().out.split() == content.split()
