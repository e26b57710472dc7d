import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

jax.config.update("jax_enable_x64", True)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("JAXDELAY_DATA")
    if not folder:
        pytest.skip("set JAXDELAY_DATA to the folder of public light curves")
    return Path(folder).resolve()
