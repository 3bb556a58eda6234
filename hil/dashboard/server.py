"""The dashboard's web server. It is fed by MQTT alone.

A page asks for the latest state ten times a second, and the server keeps nothing for it. So a
stalled browser only stops asking: it slows nobody and costs no memory. Only a single capture is
held for a viewer, and only while it is being taken.
"""

import asyncio
import secrets
from collections.abc import Sequence
from contextlib import aclosing, suppress
from typing import Any

import aiomqtt
from aiohttp import web
from pydantic import ValidationError

from core import InputError
from hil.dashboard import capture
from hil.dashboard.history import HealthHistory
from hil.dashboard.site import HEADERS, Site, as_json, name_in
from hil.mqtt.commands import parse_command
from hil.mqtt.directory import Directory
from hil.mqtt.endpoint import Endpoint, is_loopback
from hil.mqtt.listener import Listener, Received
from hil.mqtt.messages import MODELS, Reply, Telemetry
from hil.mqtt.topics import ANY_BENCH, Topic

_REPLY_S = 6.0
_EVENTS_SHOWN = 30
MOST_CAPTURES = 3  # at one time; each holds up to 21 MB, and 4 MB for each input
_STALLED_S = 20.0
_ENDS_A_CAPTURE = {
    "no broker": "the broker has gone",
    "stopped": "the bench has stopped",
    "offline": "the bench has gone offline",
}
_LATEST = ("status", "meta", "telemetry", "preview", "trace", "inputs")
_FORWARDED = ("Forwarded", "Via", "X-Forwarded-For", "X-Forwarded-Host", "X-Real-IP")
_PROXY = "; behind a proxy, give the name in the browser's address to --host-name"


class Dashboard(Site):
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
        super().__init__(host, port, host_names)
        self._endpoint, self._name = endpoint, name
        self._control, self._is_private = control, is_loopback(host) and not host_names
        self._directory = Directory()
        self._histories: dict[str, HealthHistory] = {}
        self._captures = 0
        self._replies: dict[str, asyncio.Future[Reply]] = {}

    def _routes(self) -> list[web.RouteDef]:
        topics = [Topic(topic) for topic in MODELS if topic != Topic.READINGS]
        name = self._name or ANY_BENCH
        self._listener = Listener(self._endpoint, name, topics, self._take, patient=True)
        return [
            web.get("/api/state", self._state),
            web.get("/api/history", self._history),
            web.post("/api/capture", self._capture),
            web.post("/api/command", self._command),
        ]

    async def _work(self) -> None:
        await self._listener.run()

    def _take(self, received: Received) -> None:
        if received.topic != Topic.REPLY:
            if isinstance(message := self._directory.take(received), Telemetry):
                self._histories.setdefault(received.bench, HealthHistory()).add(message)
        elif isinstance(reply := received.parse(), Reply) and reply.id in self._replies:
            waiting = self._replies.pop(reply.id)
            if not waiting.done():
                waiting.set_result(reply)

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
        return as_json(state)

    async def _history(self, request: web.Request) -> web.Response:
        return as_json(
            self._histories.get(request.query.get("bench", ""), HealthHistory()).columns()
        )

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

        response = web.StreamResponse(headers=HEADERS)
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
        is_ours = origin == request.host or name_in(origin) in self._public_names
        return is_ours and request.content_type == "application/json"


def _answer(status: int, message: str) -> web.Response:
    return web.json_response({"ok": False, "message": message}, status=status)
