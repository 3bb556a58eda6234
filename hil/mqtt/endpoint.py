"""A broker's address and credentials, and connecting to it."""

from __future__ import annotations

import asyncio
import ipaddress
import logging
import os
import re
import secrets
import socket
import ssl
from collections.abc import AsyncIterator, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import unquote, urlsplit

from core import InputError
from hil.mqtt.event_loop import new_loop

if TYPE_CHECKING:
    from hil.mqtt.connection import Connection

DEFAULT_PORT = 1883
DEFAULT_TLS_PORT = 8883
DEFAULT_URL = f"mqtt://127.0.0.1:{DEFAULT_PORT}"
USERNAME_VARIABLE = "SRADC_MQTT_USERNAME"
PASSWORD_VARIABLE = "SRADC_MQTT_PASSWORD"
KEEPALIVE_S = 5
_FIRST_FAILURE_CODE = 0x80
_VERSION_5_S = 2.0  # some brokers do not answer a version that they lack
_LACKS = {
    0x9A: "retained messages (in Mosquitto, retain_available true)",
    0x9B: "QoS 1 (in Mosquitto, max_qos 1 or 2)",
}
_PASSING = (0x88, 0x89)  # the server is unavailable, or busy

T = TypeVar("T")

# aiomqtt's warnings repeat what its exceptions and the gap reports say.
_log = logging.getLogger("sradc.mqtt")
_log.addHandler(logging.NullHandler())


class BrokerError(Exception):
    """The broker could not be started or reached, or it refused us."""


@dataclass(frozen=True, slots=True)
class Endpoint:
    """How to reach a broker."""

    host: str
    port: int
    tls: ssl.SSLContext | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(
        cls,
        url: str,
        *,
        username: str | None = None,
        password: str | None = None,
        ca_file: str | None = None,
        cert_file: str | None = None,
        key_file: str | None = None,
    ) -> Endpoint:
        """Read a URL. Credentials come from the arguments, else the URL, else the environment."""
        if re.search("[/?#].*@", url.partition("://")[2] or url):
            raise InputError(
                "in a broker's URL, write the password's # as %23, ? as %3F and / as %2F; or give "
                f"it in {PASSWORD_VARIABLE}"
            )
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            host, port = parts.hostname, parts.port
            if parts.scheme not in ("mqtt", "mqtts") or not host or parts.path.strip("/"):
                raise ValueError
            host.encode("idna")
        except ValueError:
            # The URL is not repeated, as it may hold a password.
            raise InputError(
                "a broker's URL must look like mqtt://host:1883, or mqtts://host:8883 for TLS"
            ) from None
        secure = parts.scheme == "mqtts"
        if not secure and (ca_file or cert_file or key_file):
            raise InputError("certificates are used only with TLS; start the URL with mqtts://")
        return cls(
            host=host,
            port=port or (DEFAULT_TLS_PORT if secure else DEFAULT_PORT),
            tls=_tls_context(ca_file, cert_file, key_file) if secure else None,
            username=username or unquote(parts.username or "") or os.getenv(USERNAME_VARIABLE),
            password=password or unquote(parts.password or "") or os.getenv(PASSWORD_VARIABLE),
        )

    @property
    def url(self) -> str:
        """The address, without credentials."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    def client(self, keepalive: int = KEEPALIVE_S, **options: Any) -> Connection:
        """Return a new client; entering it connects."""
        from hil.mqtt.connection import Connection

        return Connection(
            self.host,
            self.port,
            username=self.username,
            password=self.password,
            identifier=f"sradc-{secrets.token_hex(8)}",
            tls_context=self.tls,
            keepalive=keepalive,
            timeout=2 * keepalive,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_log,
            **options,
        )

    @asynccontextmanager
    async def newest_client(self, keepalive: int, **options: Any) -> AsyncIterator[Connection]:
        """Connect with MQTT 5, whose answers give reasons; or failing that, with MQTT 3.1.1."""
        from aiomqtt import ProtocolVersion
        from aiomqtt.exceptions import MqttConnectError

        from hil.mqtt.connection import HungUp, TimedOut

        async with AsyncExitStack() as stack:
            client = self.client(keepalive, protocol=ProtocolVersion.V5, **options)
            usual, client.timeout = client.timeout, _VERSION_5_S
            try:
                await stack.enter_async_context(client)
                client.timeout = usual
            except (MqttConnectError, HungUp, TimedOut) as error:
                if _code_of(error) in _LACKS:
                    raise
                client = await stack.enter_async_context(self.client(keepalive, **options))
            yield client

    def refusal(self, error: Exception) -> str | None:
        """What to do about a failure to connect, if trying again will not cure it."""
        if (code := _code_of(error)) in _LACKS:
            return f"the broker at {self.url} refused the connection, as it lacks {_LACKS[code]}"
        if code and code not in _PASSING:
            return (
                f"the broker at {self.url} refused the connection: {error}. Give the user name "
                f"and password in [mqtt], or in {USERNAME_VARIABLE} and {PASSWORD_VARIABLE}"
            )
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            return (
                f"the certificate of {self.url} is not trusted: {error}. "
                "Name its authority's file in mqtt.ca_file or with --ca-file"
            )
        return None

    def hang_up(self, error: Exception) -> str | None:
        """The likely causes, if a connection was closed before the broker had accepted it."""
        from hil.mqtt.connection import HungUp

        if not (isinstance(error, HungUp) or re.search("SSL|EOF|reset by|Broken pipe", str(error))):
            return None
        causes = "it may expect TLS, which takes mqtts://"
        if self.tls:
            causes = "it may want a client certificate (mqtt.cert_file), or not use TLS there"
        return (
            f"the broker at {self.url} closed the connection at once: {causes}. "
            "So does one that lacks retained messages or QoS 1, and a proxy whose broker is down"
        )

    def raise_if_refused(self, error: Exception) -> None:
        """Raise `BrokerError` for a failure to connect that trying again will not cure."""
        if problem := self.refusal(error):
            raise BrokerError(problem) from None


def _code_of(error: Exception) -> int:
    """The broker's reason for refusing a connection, or 0."""
    from aiomqtt.exceptions import MqttConnectError

    return int(getattr(error.rc, "value", 0)) if isinstance(error, MqttConnectError) else 0


def is_refusal(code: Any) -> bool:
    """Whether a code in the answer to a subscription says that it was refused."""
    return bool(getattr(code, "value", code) >= _FIRST_FAILURE_CODE)


def run_async(main: Coroutine[Any, Any, T]) -> T:
    """Run a coroutine on a loop that suits aiomqtt."""
    with asyncio.Runner(loop_factory=new_loop) as runner:
        return runner.run(main)


class _TlsSocket(ssl.SSLSocket):
    """Closes itself after a failed handshake, which paho leaves to the garbage collector."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


def _tls_context(
    ca_file: str | None, cert_file: str | None, key_file: str | None
) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
        if cert_file:
            context.load_cert_chain(cert_file, key_file)
    except OSError as error:
        files = ", ".join(filter(None, (ca_file, cert_file, key_file)))
        raise InputError(f"cannot load the TLS files {files}: {error}") from None
    context.sslsocket_class = _TlsSocket
    return context


async def cancel_all(*tasks: asyncio.Task[None]) -> None:
    """Cancel tasks and wait until they have ended."""
    pending = set(tasks)
    while pending:
        # Asked again and again, as `wait_for` can swallow a cancellation.
        for task in pending:
            task.cancel()
        _, pending = await asyncio.wait(pending, timeout=0.05)
    await asyncio.gather(*tasks, return_exceptions=True)


def is_loopback(host: str) -> bool:
    """Whether only this computer can reach an address."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def local_url(host: str, port: int, scheme: str = "mqtt") -> str:
    """How this computer reaches a server of its own that listens on `host`."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}"
