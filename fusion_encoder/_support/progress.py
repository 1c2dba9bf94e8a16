"""The progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress(stage: str, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """A function that any thread may call to advance a bar for one stage of a fit."""
    if not shown:
        yield lambda steps: None
        return
    from tqdm.auto import tqdm  # in a notebook without widgets, this import warns

    with tqdm(desc=stage, total=total) as bar:
        yield bar.update


@contextmanager
def stage(name: str, shown: bool) -> Iterator[None]:
    """A bar for a stage that has no steps to count."""
    with progress(name, 1, shown) as advance:
        yield
        advance(1)
