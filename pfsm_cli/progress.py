"""A progress bar on stderr, drawn only on a terminal and only when asked to."""

import contextlib
import time
from collections.abc import Callable, Iterator

_REDRAW = 0.1  # s


@contextlib.contextmanager
def progress_bar(label: str, shown: bool) -> Iterator[Callable[[float | None], None]]:
    """Yield a function that takes the share done, or None if unknown. No thread is started."""
    if not shown:
        yield lambda _: None
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = label, progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn()
    bar = progress.Progress(
        *columns,
        console=console,
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
    task, drawn = bar.add_task(label, total=None), 0.0

    def update(share: float | None) -> None:
        nonlocal drawn
        if time.perf_counter() - drawn > _REDRAW:
            drawn = time.perf_counter()
            with contextlib.suppress(OSError, SystemExit):  # a closed terminal must not end the work
                bar.start()
                bar.update(task, total=None if share is None else 1, completed=share, refresh=True)

    try:
        yield update
    finally:
        with contextlib.suppress(OSError, SystemExit):
            if drawn and console.is_terminal:
                bar.stop()
