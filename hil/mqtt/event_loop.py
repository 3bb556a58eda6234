"""An event loop that aiomqtt can use on every system, and that no thread can keep from ending."""

import asyncio
import select
import selectors
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

_THREAD_NAME = "sradc work"


class ForgivingSelector(selectors.SelectSelector):
    """Forgets a socket that was closed while registered, as epoll does.

    aiomqtt registers a socket a moment after it asks to, and a broker can die in between.
    `select`, which is all that Windows has, would then raise and end the loop.
    """

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        """Return the sockets that are ready."""
        try:
            return super().select(timeout)
        except OSError:
            closed = [key.fd for key in self.get_map().values() if _is_closed(key.fd)]
            if not closed:
                raise
            for descriptor in closed:
                self.unregister(descriptor)
            return []


class _Loop(asyncio.SelectorEventLoop):
    """Work in a thread cannot be interrupted, so it is left behind when its task is cancelled."""

    def run_in_executor(  # type: ignore[override]
        self, executor: Any, func: Callable[..., Any], *args: Any
    ) -> asyncio.Future[Any]:
        outcome: Future[Any] = Future()

        def work() -> None:
            if outcome.set_running_or_notify_cancel():
                try:
                    outcome.set_result(func(*args))
                except BaseException as error:
                    outcome.set_exception(error)

        threading.Thread(target=work, name=_THREAD_NAME, daemon=True).start()
        return asyncio.wrap_future(outcome, loop=self)


def has_left_work() -> bool:
    """Whether a thread that a loop has left behind is still running."""
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())


def new_loop() -> asyncio.AbstractEventLoop:
    """A selector loop, which aiomqtt needs and Windows does not default to."""
    only_select = selectors.DefaultSelector.__name__ == "SelectSelector"
    return _Loop(ForgivingSelector() if only_select else None)


def _is_closed(descriptor: int) -> bool:
    try:
        select.select([descriptor], [], [], 0)
    except OSError:
        return True
    return False
