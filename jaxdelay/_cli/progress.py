"""Progress on standard error."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.text import Text

from jaxdelay._errors import printable

_QUIET_SECONDS = 2.0


@contextmanager
def progress_bar(things: str) -> Iterator[Callable[[int, int], None]]:
    """A callback that takes how many are done, and the total."""
    from rich.progress import MofNCompleteColumn, Progress

    errors = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task(things.capitalize(), total=None)
        logged_tenth = -1

        def show(done: int, total: int) -> None:
            nonlocal logged_tenth
            bar.update(task, completed=done, total=total)
            # A log file gets a line for each tenth in place of the bar.
            if not errors.is_terminal and 10 * done // total > logged_tenth:
                logged_tenth = 10 * done // total
                errors.print(f"{done} of {total} {things} done", highlight=False)

        yield show


@contextmanager
def fit_progress(step: str = "fitting") -> Iterator[Callable[[str], None]]:
    """A callback that takes a short text for the current step. Any thread may call it.

    A quick fit shows nothing. After two seconds a terminal gets a spinner with the step, which
    goes when the fit ends, and a log gets a line for each step.
    """
    errors = Console(stderr=True)
    lock = threading.Lock()
    visible = False
    spinner = None

    def draw() -> None:
        text = Text(f"{printable(step)}...")
        if spinner is None:
            errors.print(text, soft_wrap=True)
        else:
            spinner.update(text)

    def appear() -> None:
        nonlocal visible, spinner
        with lock:
            visible = True
            spinner = errors.status("") if errors.is_terminal else None
            draw()
            if spinner is not None:
                spinner.start()

    def show(text: str) -> None:
        nonlocal step
        with lock:
            changed, step = text != step, text
            if visible and changed:
                draw()

    timer = threading.Timer(_QUIET_SECONDS, appear)
    timer.start()
    try:
        yield show
    finally:
        timer.cancel()
        timer.join()
        if spinner is not None:
            spinner.stop()
