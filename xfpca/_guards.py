"""What keeps work on files safe from other threads and from signals."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

#: The NetCDF library is not safe in threads, and xarray locks only a part of its calls to it.
NETCDF = threading.RLock()

#: By default these end the process at once, as when a batch queue or a terminal closes a job.
_FATAL = {getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)}


@contextmanager
def signals_held() -> Iterator[Callable[[], None]]:
    """Put off Ctrl-C and other signals until the block ends, or calls the function it is given.

    An exception at an arbitrary moment can leave a lock of xarray's held for ever, or cut short
    the removal of a half-written file. Only the main thread receives signals.
    """
    handlers: dict[int, Any] = {}
    pending: list[int] = []

    def deliver() -> None:
        while pending:
            if not callable(handlers[pending[0]]):
                raise SystemExit(128 + pending[0])  # The signal itself follows, after tidying up.
            number = pending.pop(0)
            handlers[number](number, None)

    def send_again() -> None:
        for number in dict.fromkeys(pending):
            signal.raise_signal(number)

    with ExitStack() as stack:
        stack.callback(send_again)
        if threading.current_thread() is threading.main_thread():
            for number in signal.valid_signals():
                handler = handlers[number] = signal.getsignal(number)
                if callable(handler) or (number in _FATAL and handler == signal.SIG_DFL):
                    stack.callback(signal.signal, number, handler)
                    signal.signal(number, lambda received, _: pending.append(received))
        yield deliver
