import os
import subprocess
import sys

import pytest


@pytest.mark.slow
def test_compiling_is_announced_only_when_it_happens(tmp_path):
    code = "from cobaya_nzsv.lensing.angular import wigner_d; wigner_d(0.1, True, 3)"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(
            [sys.executable, "-c", code], env=environment, capture_output=True, check=True
        )
        for _ in range(2)
    )
    assert first.stderr.count(b"Compiling") == 1 and not second.stderr


def test_without_a_writable_cache():
    """Numba finds no place for one, as in a read-only container."""
    code = (
        "from numba.core.caching import CacheImpl; CacheImpl._locator_classes = [];"
        "from cobaya_nzsv.lensing.angular import wigner_d; wigner_d(0.1, True, 3)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert b"Set NUMBA_CACHE_DIR" in done.stderr
