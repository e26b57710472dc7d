"""Progress on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress


@contextmanager
def progress_bar(things: str) -> Iterator[Callable[[int, int], None]]:
    """A callback that takes how many are done, and the total."""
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
