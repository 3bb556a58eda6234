"""The application: bench files, the service, and the client for its results."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hil.bench import load_bench
    from hil.bench.calibration_file import load_calibration
    from hil.mqtt.client import Client
    from hil.mqtt.endpoint import BrokerError
    from hil.mqtt.samples import unpack_samples
    from hil.stream.results import ResultBlock

__all__ = [
    "BrokerError",
    "Client",
    "ResultBlock",
    "load_bench",
    "load_calibration",
    "unpack_samples",
]

_HOMES = {
    "BrokerError": "hil.mqtt.endpoint",
    "Client": "hil.mqtt.client",
    "ResultBlock": "hil.stream.results",
    "load_bench": "hil.bench",
    "load_calibration": "hil.bench.calibration_file",
    "unpack_samples": "hil.mqtt.samples",
}


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the broker's process does not load NumPy and the rest.
    if name not in _HOMES:
        raise AttributeError(f"module 'hil' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
