import gc
import os
import signal
import sys
from pathlib import Path

import jax
import matplotlib
import numpy as np
import pytest
import scipy.linalg  # noqa: F401  # Loads the BLAS that JAX uses too.
from threadpoolctl import threadpool_limits

from jaxsynth._cli import main
from jaxsynth._runtime.compiled import is_short_of_mappings

matplotlib.use("Agg")
# Each worker has one core.
threadpool_limits(1, "blas")
# One cache for the run: its workers and command lines share what they compile.
os.environ.setdefault("JAXSYNTH_CACHE", str(Path(__file__).parents[1] / ".pytest_cache"))


@pytest.fixture(autouse=True)
def room_for_compiled_code():
    if is_short_of_mappings():
        jax.clear_caches()
        gc.collect()


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_is_heard():
    """A shell starts its background jobs deaf to it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def double():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(2024)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["jaxsynth", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        return stop.value.code, printed.out + printed.err

    return call
