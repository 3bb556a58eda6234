"""A whole bench file: the board, its source, and where the results go."""

from dataclasses import replace
from typing import Any, Self

from pydantic import Field, model_validator

from hil.bench.board import Board
from hil.bench.generator import GeneratorTable
from hil.bench.network import BrokerTable, ControlTable, MqttTable
from hil.bench.sources import Source
from hil.mqtt.endpoint import Endpoint, local_url

FORMAT_VERSION = 1


class Bench(Board):
    """A checked bench file. docs/bench-file.md describes every key."""

    version: int = Field(FORMAT_VERSION, ge=1)
    source: Source | None = None
    generator: GeneratorTable | None = None
    mqtt: MqttTable = MqttTable()
    broker: BrokerTable = BrokerTable()
    control: ControlTable = ControlTable()

    @model_validator(mode="before")
    @classmethod
    def _is_readable(cls, given: Any) -> Any:
        version = given.get("version") if isinstance(given, dict) else None
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise ValueError(
                f"version: this sradc reads bench files up to version {FORMAT_VERSION}, "
                f"not {version}; upgrade it"
            )
        return given

    @model_validator(mode="after")
    def _has_one_broker(self) -> Self:
        if self.mqtt.url and "broker" in self.model_fields_set:
            raise ValueError("[broker] sets up the embedded broker, which mqtt.url turns off")
        return self

    @model_validator(mode="after")
    def _drives_every_part(self) -> Self:
        channels = self.generator.channels if self.generator else None
        if channels and len(channels) != (1 if self.is_real else 2):
            needed = "one for a real signal" if self.is_real else "two, for I and Q"
            raise ValueError(f"generator.channels: give {needed}, not {len(channels)}")
        return self

    def endpoint(self, url: str | None = None) -> Endpoint:
        """The broker at `url`, else at `mqtt.url`, else the embedded one, with its credentials."""
        endpoint = self.mqtt.endpoint(
            url or self.mqtt.url or local_url(self.broker.host, self.broker.port)
        )
        if not self.mqtt.url and (password := self.broker.secret()):
            return replace(endpoint, username=self.broker.username, password=password)
        return endpoint
