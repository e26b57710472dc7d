"""Threads, in which JAX compiles and runs programs side by side."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax


class JaxThreads(ThreadPoolExecutor):
    """Work runs in the precision of whoever submits it. JAX keeps that for each thread."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future:
        x64 = jax.enable_x64.value

        def work() -> Any:
            with jax.enable_x64(x64):
                return function(*arguments, **keywords)

        return super().submit(work)
