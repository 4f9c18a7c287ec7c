"""Run a command in a process forked from a server that has the slow libraries loaded.

That saves most of the two seconds that a new interpreter takes. hpcalt itself is imported afresh.
"""

import multiprocessing
import multiprocessing.forkserver
import os
import runpy
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from unittest import mock

LIBRARIES = (
    *("numpy", "scipy.linalg", "scipy.sparse", "scipy.spatial", "scipy.ndimage", "scipy.special"),
    *("h5py", "netCDF4", "pydantic.main", "xarray", "matplotlib.figure", "click", "jinja2"),
)


def load_libraries():
    import importlib

    import numba

    for name in LIBRARIES:
        importlib.import_module(name)
    numba.njit(lambda: 0)()  # numba loads most of itself on first use


@cache
def _server():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["forked"])
    settings = {"PYTHONPATH": os.pathsep.join(sys.path), "IN_FORK_SERVER": "1"}
    with mock.patch.dict(os.environ, settings):
        multiprocessing.forkserver.ensure_running()
    return context


def _become(words, cwd, environment, outputs):
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY), descriptor)
    if words[0] == "-m":
        sys.argv = words[1:]
        runpy.run_module(words[1], run_name="__main__", alter_sys=True)
    else:
        sys.argv = words
        runpy.run_path(words[0], run_name="__main__")


def run(words, cwd, limit_s):
    """Like `python WORDS...`, where the words name a module or a script."""
    with tempfile.NamedTemporaryFile() as out, tempfile.NamedTemporaryFile() as err:
        outputs = [Path(out.name), Path(err.name)]
        arguments = (words, cwd or Path.cwd(), dict(os.environ), outputs)
        process = _server().Process(target=_become, args=arguments)
        process.start()
        process.join(limit_s)
        if hung := process.is_alive():
            process.kill()
        texts = [path.read_text() for path in outputs]
    assert not hung, f"{words} took over {limit_s} s:\n{texts[1]}"
    return subprocess.CompletedProcess(words, process.exitcode, *texts)


if os.environ.get("IN_FORK_SERVER"):
    load_libraries()
