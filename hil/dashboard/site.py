"""Serving the page and its files, for a live bench or for a capture."""

import asyncio
import ipaddress
import re
import socket
import threading
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from importlib.resources import files

from aiohttp import web
from pydantic_core import to_json

from core import InputError
from hil.mqtt.commands import MAX_BYTES
from hil.mqtt.endpoint import cancel_all, local_url, run_async

DEFAULT_PORT = 8080
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "X-Accel-Buffering": "no",  # or nginx holds a capture's progress back
}


class Site(ABC):
    """The arguments are those of `Dashboard`."""

    def __init__(self, host: str, port: int | None, host_names: Sequence[str] = ()) -> None:
        self._host, self._port = host, port
        self._public_names = set(map(name_in, host_names))
        own = socket.gethostname().lower()
        self._host_names = {"localhost", own, f"{own}.local", host, *self._public_names}

    @abstractmethod
    def _routes(self) -> list[web.RouteDef]:
        """What it answers besides the page."""

    async def _work(self) -> None:
        """What it does meanwhile, until it is cancelled."""
        await asyncio.Event().wait()

    @contextmanager
    def running(self) -> Iterator[Future[None]]:
        """Serve from a thread, at `url`. The future ends early only if the broker refuses us."""
        listening = self._listen()
        self.url = local_url(self._host, listening.getsockname()[1], "http")
        stop = threading.Event()
        with listening, ThreadPoolExecutor(1) as pool:
            try:
                yield pool.submit(run_async, self._serve(listening, stop))
            finally:
                stop.set()

    def _listen(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self._host else socket.AF_INET
        for port in (DEFAULT_PORT, 0) if self._port is None else (self._port,):
            try:
                return socket.create_server((self._host, port), family=family)
            except OSError as error:
                problem = f"{self._host}, port {port}: {error.strerror}"
        raise InputError(f"the dashboard cannot listen on {problem}; choose another with --port")

    async def _serve(self, listening: socket.socket, stop: threading.Event) -> None:
        app = web.Application(middlewares=[self._guard], client_max_size=MAX_BYTES)
        app.add_routes([*self._routes(), web.get("/{page:[a-z.]*}", self._page)])
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
        await runner.setup()
        await web.SockSite(runner, listening).start()
        task = asyncio.create_task(self._work())
        try:
            while not stop.is_set():
                if (await asyncio.wait([task], timeout=0.05))[0]:
                    task.result()
        finally:
            await cancel_all(task)
            await runner.cleanup()

    @web.middleware
    async def _guard(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        # Another site can point a name of its own at this address; it cannot use one of ours.
        host = (request.url.host or "").lower()
        if host not in self._host_names and not _is_address(host):
            raise web.HTTPForbidden(text="unknown host name; allow it with --host-name")
        response = await handler(request)
        response.headers.update(HEADERS)
        return response

    async def _page(self, request: web.Request) -> web.Response:
        name = request.match_info["page"] or "index.html"
        pages = {page.name: page for page in files("hil.dashboard").joinpath("static").iterdir()}
        if name not in pages or (kind := _TYPES.get(name.rpartition(".")[2])) is None:
            raise web.HTTPNotFound
        return web.Response(text=pages[name].read_text("utf-8"), content_type=kind)


def name_in(address: str) -> str:
    """Without any scheme, port or path."""
    return re.split("[:/]", address.rpartition("://")[2])[0].lower()


def as_json(content: object) -> web.Response:
    """With null for a number that is not finite."""
    return web.Response(body=to_json(content, inf_nan_mode="null"), content_type="application/json")


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
