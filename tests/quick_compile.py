"""A fixture for modules whose programs run for milliseconds, so that optimising them is waste."""

import jax
import pytest


@pytest.fixture(scope="module", autouse=True)
def compile_quickly():
    name = "jax_disable_most_optimizations"
    before = jax.config.read(name)
    jax.config.update(name, True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(name.upper(), "1")
        yield
    jax.config.update(name, before)
