"""The dashboard's web server. It is fed by MQTT alone.

A page asks for the latest state ten times a second, and the server keeps nothing for it. So a
stalled browser only stops asking: it slows nobody and costs no memory. Only a single capture is
held for a viewer, and only while it is being taken.
"""

import asyncio
import ipaddress
import re
import secrets
import socket
import threading
from collections.abc import Awaitable, Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import aclosing, contextmanager, suppress
from importlib.resources import files
from typing import Any

import aiomqtt
from aiohttp import web
from pydantic import ValidationError
from pydantic_core import to_json

from core import InputError
from hil.dashboard import capture
from hil.dashboard.history import History
from hil.mqtt.commands import MAX_BYTES, parse_command
from hil.mqtt.directory import Directory
from hil.mqtt.endpoint import Endpoint, cancel_all, is_loopback, local_url, run_async
from hil.mqtt.listener import Listener, Received
from hil.mqtt.messages import MODELS, Reply, Telemetry
from hil.mqtt.topics import ANY_BENCH, Topic

DEFAULT_PORT = 8080
_REPLY_S = 6.0
_EVENTS_SHOWN = 30
MOST_CAPTURES = 3  # at one time; each holds up to 21 MB
_STALLED_S = 20.0
_ENDS_A_CAPTURE = {
    "no broker": "the broker has gone",
    "stopped": "the bench has stopped",
    "offline": "the bench has gone offline",
}
_LATEST = ("status", "meta", "telemetry", "preview", "trace")
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "X-Accel-Buffering": "no",  # or nginx holds a capture's progress back
}
_FORWARDED = ("Forwarded", "Via", "X-Forwarded-For", "X-Forwarded-Host", "X-Real-IP")
_PROXY = "; behind a proxy, give the name in the browser's address to --host-name"


class Dashboard:
    """Serves the page for the benches on one broker.

    Args:
        endpoint: The broker.
        name: Show only this bench.
        host, port: Where to listen. Port 0 is any free one; None is 8080 if that is free.
        control: Whether to pass commands on even if other computers may reach the page.
        host_names: Names by which it may be reached, besides addresses and this computer's own,
            such as that of a reverse proxy.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        *,
        name: str | None = None,
        host: str = "127.0.0.1",
        port: int | None = None,
        control: bool = False,
        host_names: Sequence[str] = (),
    ) -> None:
        self._endpoint, self._name, self._host, self._port = endpoint, name, host, port
        self._control, self._is_private = control, is_loopback(host) and not host_names
        self._public_names = set(map(_name_in, host_names))
        own = socket.gethostname().lower()
        self._host_names = {"localhost", own, f"{own}.local", host, *self._public_names}
        self._directory = Directory()
        self._histories: dict[str, History] = {}
        self._captures = 0
        self._replies: dict[str, asyncio.Future[Reply]] = {}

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
        topics, name = map(Topic, MODELS), self._name or ANY_BENCH
        self._listener = Listener(self._endpoint, name, topics, self._take, patient=True)
        app = web.Application(middlewares=[self._guard], client_max_size=MAX_BYTES)
        app.router.add_get("/api/state", self._state)
        app.router.add_get("/api/history", self._history)
        app.router.add_post("/api/capture", self._capture)
        app.router.add_post("/api/command", self._command)
        app.router.add_get("/{page:[a-z.]*}", self._page)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.5)
        await runner.setup()
        await web.SockSite(runner, listening).start()
        task = asyncio.create_task(self._listener.run())
        try:
            while not stop.is_set():
                if (await asyncio.wait([task], timeout=0.05))[0]:
                    task.result()
        finally:
            await cancel_all(task)
            await runner.cleanup()

    def _take(self, received: Received) -> None:
        if received.topic != Topic.REPLY:
            if isinstance(message := self._directory.take(received), Telemetry):
                self._histories.setdefault(received.bench, History()).add(message)
        elif isinstance(reply := received.parse(), Reply) and reply.id in self._replies:
            waiting = self._replies.pop(reply.id)
            if not waiting.done():
                waiting.set_result(reply)

    @web.middleware
    async def _guard(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        # Another site can point a name of its own at this address; it cannot use one of ours.
        host = (request.url.host or "").lower()
        if host not in self._host_names and not _is_address(host):
            raise web.HTTPForbidden(text="unknown host name; allow it with --host-name")
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    async def _page(self, request: web.Request) -> web.Response:
        name = request.match_info["page"] or "index.html"
        pages = {page.name: page for page in files("hil.dashboard").joinpath("static").iterdir()}
        if name not in pages or (kind := _TYPES.get(name.rpartition(".")[2])) is None:
            raise web.HTTPNotFound
        return web.Response(text=pages[name].read_text("utf-8"), content_type=kind)

    async def _state(self, request: web.Request) -> web.Response:
        benches, connected = self._directory.benches, self._listener.client is not None
        states = {name: view.state(connected) for name, view in sorted(benches.items())}
        running = [name for name, state in states.items() if state == "running"]
        chosen = request.query.get("bench") or next(iter(running or states), None)
        state: dict[str, Any] = {
            "broker": self._endpoint.url,
            "connected": connected,
            "control": self._may_control(request),
            "refusal": self._listener.refusal,
            "benches": states,
            "chosen": chosen,
        }
        if chosen and (view := benches.get(chosen)):
            parts = {part: getattr(view, part) for part in _LATEST}
            state |= {name: part and part.model_dump() for name, part in parts.items()}
            state["events"] = [event.model_dump() for event in view.events][-_EVENTS_SHOWN:]
            state["preview_age_s"] = view.preview_age()
        return _json(state)

    async def _history(self, request: web.Request) -> web.Response:
        return _json(self._histories.get(request.query.get("bench", ""), History()).columns())

    async def _capture(self, request: web.Request) -> web.StreamResponse:
        if not self._is_from_our_page(request):
            return _answer(403, f"captures are taken only for the dashboard's own page{_PROXY}")
        try:
            wanted = capture.Request.model_validate_json(await request.read())
        except ValidationError as error:
            first = error.errors()[0]
            return _answer(400, "".join(f"{key}: " for key in first["loc"]) + first["msg"])
        if (view := self._directory.benches.get(bench := request.query.get("bench", ""))) is None:
            return _answer(404, "that bench is not there")
        if self._captures >= MOST_CAPTURES:
            return _answer(429, f"{MOST_CAPTURES} captures are being taken already; try again")

        def trouble() -> str | None:
            state = view.state(self._listener.client is not None)
            return _ENDS_A_CAPTURE.get(state)

        response = web.StreamResponse(headers=_HEADERS)
        self._captures += 1
        try:
            with suppress(ConnectionError, TimeoutError):  # the viewer has gone, or has stalled
                await response.prepare(request)
                frames = capture.frames(self._endpoint, bench, wanted, trouble)
                async with aclosing(frames):
                    async for frame in frames:
                        await asyncio.wait_for(response.write(frame), _STALLED_S)
                return response
            if request.transport:
                request.transport.abort()
            return response
        finally:
            self._captures -= 1

    async def _command(self, request: web.Request) -> web.Response:
        if not self._is_from_our_page(request):
            return _answer(403, f"commands are taken only from the dashboard's own page{_PROXY}")
        if not self._may_control(request):
            return _answer(403, "this dashboard only shows; start it with --control")
        bench, client = request.query.get("bench", ""), self._listener.client
        if bench not in self._directory.benches or client is None:
            return _answer(404, "that bench, or the broker, is not there")
        key = secrets.token_hex(8)
        try:
            command = parse_command(await request.read()).model_copy(update={"id": key})
            waiting = self._replies[key] = asyncio.get_running_loop().create_future()
            await client.publish(Topic.COMMAND.of(bench), command.model_dump_json(), qos=1)
            reply = await asyncio.wait_for(waiting, _REPLY_S)
        except InputError as error:
            return _answer(400, str(error))
        except (TimeoutError, aiomqtt.MqttError):
            return _answer(504, "the bench did not answer")
        finally:
            self._replies.pop(key, None)
        return web.json_response({"ok": reply.ok, "message": reply.message})

    def _may_control(self, request: web.Request) -> bool:
        is_forwarded = any(name in request.headers for name in _FORWARDED)
        return self._control or (self._is_private and not is_forwarded)

    def _is_from_our_page(self, request: web.Request) -> bool:
        # A browser sets Origin itself, and asks first before another site may send JSON.
        # A proxy may put its own idea of this server into Host.
        origin = request.headers.get("Origin", "").partition("://")[2]
        is_ours = origin == request.host or _name_in(origin) in self._public_names
        return is_ours and request.content_type == "application/json"


def _name_in(address: str) -> str:
    """Without any scheme, port or path."""
    return re.split("[:/]", address.rpartition("://")[2])[0].lower()


def _json(content: object) -> web.Response:
    return web.Response(body=to_json(content, inf_nan_mode="null"), content_type="application/json")


def _answer(status: int, message: str) -> web.Response:
    return web.json_response({"ok": False, "message": message}, status=status)


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
