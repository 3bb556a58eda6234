"""The `[mqtt]`, `[broker]` and `[control]` tables."""

import os

from pydantic import Field, SecretStr, field_serializer, field_validator

from hil.bench.table import FilePath, Positive, Table
from hil.mqtt.endpoint import DEFAULT_PORT, PASSWORD_VARIABLE, Endpoint, is_loopback


class MqttTable(Table):
    """Where results go. Without a `url`, to the embedded broker."""

    url: str | None = Field(None, repr=False)
    username: str | None = None
    password: SecretStr | None = Field(None, strict=False, exclude=True)
    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None
    buffer_mb: Positive = 64.0

    @field_validator("url")
    @classmethod
    def _is_an_address(cls, url: str) -> str:
        Endpoint.parse(url)
        return url

    @field_serializer("url")
    def _without_password(self, url: str | None) -> str | None:
        return url and Endpoint.parse(url).url

    def endpoint(self, url: str) -> Endpoint:
        """The broker at `url`, with this table's credentials and certificates."""
        return Endpoint.parse(
            url,
            username=self.username,
            password=self.password.get_secret_value() if self.password else None,
            ca_file=self.ca_file,
            cert_file=self.cert_file,
            key_file=self.key_file,
        )


class BrokerTable(Table):
    """The embedded broker."""

    host: str = "127.0.0.1"
    port: int = Field(DEFAULT_PORT, ge=0, le=65535)
    username: str = "sradc"
    password: SecretStr | None = Field(None, strict=False, exclude=True)

    def secret(self) -> str | None:
        """The password that clients must give. Beyond loopback it may come from the environment."""
        if self.password:
            return self.password.get_secret_value()
        return None if is_loopback(self.host) else os.getenv(PASSWORD_VARIABLE)


class ControlTable(Table):
    """What commands over MQTT may do."""

    enabled: bool = False
    record_folder: FilePath | None = None
