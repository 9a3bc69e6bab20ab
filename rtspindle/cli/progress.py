import contextlib
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(starting: str, working: str) -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), redirect_stdout=False)
    task = bar.add_task(starting, total=1.0)
    bar.start()
    try:
        yield lambda share: bar.update(task, completed=share, description=working)
        bar.update(task, completed=1.0)
    except BaseException:
        bar.remove_task(task)
        raise
    finally:
        bar.stop()
