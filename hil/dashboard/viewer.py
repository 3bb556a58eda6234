"""The page for a capture or a recording. It needs no broker."""

import asyncio
from collections.abc import Mapping

from aiohttp import web

from hil.dashboard.site import Site, as_json
from hil.dashboard.store import SampleStore

_MOST_COLUMNS = 16_384
_LARGEST = 1 << 48  # of any number in a request


class Viewer(Site):
    """Serves the samples of a finished `store`, on loopback. `state` describes them to the page."""

    def __init__(self, store: SampleStore, state: Mapping[str, object], port: int | None) -> None:
        super().__init__("127.0.0.1", port)
        self._store, self._described = store, state

    def _routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/state", self._state),
            web.get("/api/window", self._window),
            web.get("/api/suspect", self._suspect),
        ]

    async def _state(self, _: web.Request) -> web.Response:
        return as_json(self._described)

    async def _window(self, request: web.Request) -> web.Response:
        first, width = _number(request, "first", 0), _number(request, "width", 1)
        columns = _number(request, "columns", 1, _MOST_COLUMNS)
        return as_json(await asyncio.to_thread(self._store.window, first, width, columns))

    async def _suspect(self, request: web.Request) -> web.Response:
        after = _number(request, "after", -1)
        return as_json(await asyncio.to_thread(self._store.next_suspect, after))


def _number(request: web.Request, name: str, least: int, most: int = _LARGEST) -> int:
    try:
        if least <= (number := int(request.query[name])) <= most:
            return number
    except (KeyError, ValueError):
        pass
    raise web.HTTPBadRequest(text=f"{name} must be a whole number from {least} to {most}")
