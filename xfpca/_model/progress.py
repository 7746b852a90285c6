"""A progress bar for long work."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

#: Fewer profiles than this are done before a bar could be read.
_FEWEST = 2000


def _interactive() -> bool:
    if "ipykernel" in sys.modules:
        return True
    return sys.stderr is not None and sys.stderr.isatty()


@contextmanager
def bar(total: int, label: str, enabled: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts profiles as done; it may be called from any thread."""
    if not (enabled and total >= _FEWEST and _interactive()):
        yield lambda _: None
        return
    # The text bar works in notebooks as well, and needs no widgets there.
    from tqdm import tqdm

    lock = threading.Lock()
    with tqdm(total=total, desc=label, unit=" profiles", delay=0.5, leave=False) as shown:

        def advance(count: int) -> None:
            with lock:
                shown.update(count)

        yield advance
