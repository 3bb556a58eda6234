"""An event loop that aiomqtt can use on every system."""

import asyncio
import select
import selectors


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


def new_loop() -> asyncio.AbstractEventLoop:
    """A selector loop, which aiomqtt needs and Windows does not default to."""
    only_select = selectors.DefaultSelector.__name__ == "SelectSelector"
    return asyncio.SelectorEventLoop(ForgivingSelector() if only_select else None)


def _is_closed(descriptor: int) -> bool:
    try:
        select.select([descriptor], [], [], 0)
    except OSError:
        return True
    return False
