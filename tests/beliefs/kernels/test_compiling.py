import os

import pytest

from examples import finished, script

_SMALLEST_KERNEL = """
    import numpy as np
    from bayeslin.beliefs.chain.kernels.errors import running_triangles
    triangles = np.full((2, 1, 1), 3.0)
    running_triangles(np.full((1, 1, 1), 4.0), triangles)
    print(triangles[1, 0, 0])
"""


def compiles(folder, **environment):
    """Whether a new process has to compile. Either way its answer must be right."""
    output, errors = script(_SMALLEST_KERNEL, env={"BAYESLIN_CACHE_DIR": str(folder), **environment}).communicate()
    assert output == "5.0\n", errors
    return "Compiling" in errors


def test_kernels_compile_once_and_again_if_their_files_are_damaged(tmp_path):
    assert (compiles(tmp_path), compiles(tmp_path)) == (True, False)
    (kept,) = (path for path in tmp_path.rglob("*") if path.is_file())
    for damaged in b"", kept.read_bytes()[:-100] + bytes(100):
        kept.write_bytes(damaged)
        assert compiles(tmp_path)
    assert not compiles(tmp_path)


def test_each_processor_and_numba_has_its_own_cache(tmp_path):
    assert (compiles(tmp_path), compiles(tmp_path, NUMBA_CPU_NAME="generic"), compiles(tmp_path)) == (True, True, False)
    source = """
        import numba
        numba.__version__ += ".1"
        from bayeslin.beliefs.kernels.caching import is_writable
        is_writable()
    """
    finished(script(source, env={"BAYESLIN_CACHE_DIR": str(tmp_path)}))
    assert len(list(tmp_path.iterdir())) == 3


def test_an_unwritable_cache_is_no_failure():
    assert compiles(os.path.join(os.devnull, "cache"))


def test_a_cache_that_is_full_but_read_only_is_read(tmp_path):
    assert compiles(tmp_path)
    read_only = """
    import tempfile
    def refuse(*_, **__):
        raise OSError(30, "Read-only file system")
    tempfile.TemporaryFile = refuse  # Permissions would not stop root.
    """
    process = script(read_only + _SMALLEST_KERNEL, env={"BAYESLIN_CACHE_DIR": str(tmp_path)})
    assert process.communicate() == ("5.0\n", "")


def test_disabling_numba_is_named_as_the_cause():
    source = """
        from examples import *
        with pytest.raises(bl.BayesLinError, match="NUMBA_DISABLE_JIT is set"):
            bl.Coordinator(local_level())
    """
    finished(script(source, env={"NUMBA_DISABLE_JIT": "1"}))


_LOADED = """
    from examples import *
    from bayeslin.beliefs.kernels.compiling import _Kernel
    absorbed(bl.Coordinator({}), {{{}: 1.0}})
    print(*{{each.module.split(".")[1] for each in _Kernel.declared if "compiled" in vars(each)}})
"""


@pytest.mark.parametrize(
    ("model", "name", "used", "unused"),
    [
        ("local_level()", "'x[1]'", "chain", {"tree", "graphs"}),
        ("bl.DAG.from_matrix([[0]], 1)", "'1'", "tree", {"chain"}),
    ],
)
def test_a_run_loads_only_the_kernels_of_its_kind_of_model(model, name, used, unused):
    loaded = set(finished(script(_LOADED.format(model, name))).split())
    assert used in loaded
    assert not loaded & unused


def test_several_kernels_are_compiled_by_workers_and_only_loaded_here(tmp_path):
    source = """
        from bayeslin.beliefs.chain.kernels import errors
        from bayeslin.beliefs.kernels import compiling, rotations
        kernels = [errors.running_triangles, rotations.rotate_columns]
        compiling.worker_count = lambda count: count
        compiling.compile_ahead(kernels)
        print([each.is_missing for each in kernels], any("compiled" in vars(each) for each in kernels))
    """
    assert finished(script(source, env={"BAYESLIN_CACHE_DIR": str(tmp_path)})) == "[False, False] False\n"
