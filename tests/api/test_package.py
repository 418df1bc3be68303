import ast
import inspect
import re

import pytest

import bayeslin as bl
from bayeslin.values.display import Displayed
from examples import ROOT, finished, script

LAYERS = [
    "api",
    "editor",
    "reports",
    "viz",
    "panels",
    "files",
    "fitting",
    "coordinator",
    "scans",
    "actors",
    "models",
    "beliefs",
    "values",
]
NEVER = {
    "files": {"ray"},
    "viz": {"ray", "actors"},
    "coordinator": {"matplotlib"},
    "actors": {"models"},
    "models": {"ray"},
}


def imports(path):
    """The layers and libraries that a file imports."""
    depth = len(path.relative_to(ROOT).parts) - (path.relative_to(ROOT).parts[0] == "api")
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level in (0, depth):
            first = (node.module or "").split(".")[0]
            yield first if first in LAYERS or not node.level else "api"


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down_only(layer):
    found = {name for path in (ROOT / layer).rglob("*.py") for name in imports(path)}
    assert layer == "values" or "values" in found
    assert not found & {"bayeslin", *LAYERS[: LAYERS.index(layer)], *NEVER.get(layer, ())}


def test_the_coordinator_s_folders_import_downward_only():
    order = ["explaining", "questions", "checkpoints", "planning", "rounds"]
    for place, folder in enumerate(order):
        trees = (ast.parse(path.read_text("utf-8")) for path in (ROOT / "coordinator" / folder).glob("*.py"))
        found = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
        assert found
        assert {node.module.split(".")[0] for node in found if node.level == 2} <= set(order[place + 1 :])


def nodes_in(layer):
    return [node for path in (ROOT / layer).rglob("*.py") for node in ast.walk(ast.parse(path.read_text("utf-8")))]


def underscore_names(layer, use):
    """Those that a layer defines, with `use` ast.Store, or reads, with ast.Load."""
    for node in nodes_in(layer):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, use):
            yield node.attr
        elif use is ast.Store and isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif use is ast.Store and isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif use is ast.Load and isinstance(node, ast.keyword | ast.alias):
            yield (node.arg or "") if isinstance(node, ast.keyword) else node.name


@pytest.mark.parametrize("layer", LAYERS)
def test_no_layer_reads_another_s_underscore_names(layer):
    read = {name for name in underscore_names(layer, ast.Load) if re.match(r"_[^_]", name)}
    of_python_s_own = {"_replace", "_make", "_asdict", "_fields", "_getframe", "_signal"}
    of_numba_s_own = {"_reduce", "_rebuild", "_final_module", "_get_module_for_linking"}
    assert read - set(underscore_names(layer, ast.Store)) - of_python_s_own - of_numba_s_own == set()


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
    methods = [name for name in dir(bl.Coordinator) + dir(bl.Panel) if not name.startswith("_")]
    assert all(getattr(bl, name).__doc__ for name in bl.__all__)
    assert [name for name in bl.__all__ + methods if not re.search(rf"\b{name}\b", reference)] == []


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/tutorial.md",
        "docs/fitting.md",
        "docs/panels.md",
        "docs/business.md",
        *(f"docs/{name}.md" for name in ("a-break", "an-intervention", "where-to-measure")),
    ],
)
def test_the_code_in_the_docs_runs_and_prints_what_they_show(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    blocks, names = re.findall(r"```(python|text)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL), {}
    assert blocks
    for kind, content in blocks:
        if kind == "python":
            exec(content, names)
        else:
            assert capsys.readouterr().out.split() == content.split()


def public_members():
    for name in bl.__all__:
        yield name, (thing := getattr(bl, name))
        own = vars(thing).items() if inspect.isclass(thing) else ()
        yield from (
            (f"{name}.{key}", getattr(thing, key)) for key, each in own if key[0] != "_" and hasattr(each, "__get__")
        )


@pytest.mark.parametrize(
    ("name", "member"), list(public_members()), ids=lambda each: each if isinstance(each, str) else ""
)
def test_help_explains_each_public_name_and_its_arguments(name, member):
    text = inspect.getdoc(member)
    assert text
    takes_arguments = callable(member) and not (inspect.isclass(member) and issubclass(member, Exception | Displayed))
    arguments = set(inspect.signature(member).parameters) - {"self", "what"} if takes_arguments else ()
    assert [each for each in arguments if not re.search(rf"\b{each}\b", text)] == []
