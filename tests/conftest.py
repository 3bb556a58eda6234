import signal

import pytest
from hypothesis import settings

from benchmarks.processes import Mosquitto
from hil.mqtt.broker import EmbeddedBroker
from hil.mqtt.endpoint import PASSWORD_VARIABLE, USERNAME_VARIABLE
from tests.support import SHARED, require_program

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _no_credentials_from_outside(monkeypatch):
    monkeypatch.delenv(USERNAME_VARIABLE, raising=False)
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)


@pytest.fixture(autouse=True, scope="session")
def _ctrl_c_works():
    """A shell starts a background job with SIGINT ignored."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def shared():
    if not SHARED.is_dir():
        pytest.skip("the real recordings and exports in ../shared are absent")
    return SHARED


@pytest.fixture
def mosquitto(tmp_path):
    """A Mosquitto that is not started yet."""
    require_program("mosquitto")
    broker = Mosquitto(tmp_path)
    yield broker
    broker.stop()


@pytest.fixture
def embedded():
    with EmbeddedBroker(0) as broker:
        yield broker


@pytest.fixture(params=["embedded", "mosquitto"])
def broker(request):
    """Each kind of broker in turn, running."""
    broker = request.getfixturevalue(request.param)
    return broker.start() if request.param == "mosquitto" else broker
