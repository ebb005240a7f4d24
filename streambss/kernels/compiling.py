"""Tell the user when numba has to compile, which takes far longer than loading cached kernels."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event


@contextmanager
def announce_compiling(callback: Callable[[], object]) -> Iterator[None]:
    """Call `callback` once, when the first kernel that is not in the cache starts to compile."""
    pending = [callback]

    class Listener(event.Listener):
        def on_start(self, _: event.Event) -> None:
            if pending:
                pending.pop()()

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
