"""The emulated scopes, read by other people's drivers, in case ours shares a mistake with them.

These run when the extra `scope-clients` is installed, and always under CI.
"""

import time

import numpy as np
import pytest

from core import Moduli
from sim_backend import AdcModel, SimulatedDevice, make_stimulus
from sim_backend.emulators.scopes import ScopeBank
from tests.support import require_module

INPUTS, LENGTH = ["CH1", "CH2", "CH3", "CH4"], 5000
CODE_8, CODE_12 = 1.1 / 2**8, 1.1 / 2**12
pytestmark = pytest.mark.filterwarnings("ignore")


def simulator():
    adcs = AdcModel(Moduli([4 + 5j, 7], 0.1), centered=False)
    return SimulatedDevice(make_stimulus("chirp"), adcs, peak=1.5, sample_rate=1e6)


def bank_of(family):
    return ScopeBank(family, simulator(), INPUTS, record_length=LENGTH)


def need(module):
    return require_module(module, "scope-clients")


def port_of(bank):
    return int(bank.resources[0].split("::")[2])


def check(times, volts, code):
    np.testing.assert_allclose(np.diff(np.ravel(times)), 1e-6, rtol=1e-3)
    np.testing.assert_allclose(volts, simulator().take(LENGTH).volts, rtol=0, atol=code / 2)


def test_keyoscacquire_reads_the_keysight(monkeypatch):
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")
    client = need("keyoscacquire")
    with (
        bank_of("keysight") as bank,
        client.Oscilloscope(bank.resources[0], verbose=False) as scope,
    ):
        scope.active_channels = [1, 2, 3, 4]
        times, volts, _ = scope.get_trace()
    check(times, volts.T, CODE_12)


def test_labmcp_reads_the_rigol():
    driver, transports = need("labmcp_rigol_scope.driver"), need("labmcp.transports")
    with bank_of("rigol") as bank:
        scope = driver.RigolScope(transports.open_transport(f"tcp://127.0.0.1:{port_of(bank)}"))
        scope.send(*(f":CHANnel{n}:DISPlay ON" for n in range(1, 5)))
        assert scope.single(wait_s=10) == "STOP"
        traces = [
            scope.read_capture(n, scope.prepare_capture(n, "memory"), "memory") for n in range(1, 5)
        ]
    check(traces[0].time_s, [trace.volts for trace in traces], CODE_8)


@pytest.mark.parametrize(
    ("family", "width", "code"),
    [("tektronix", "BYTE", CODE_8), ("siglent", "BYTE", CODE_8), ("siglent", "WORD", CODE_12)],
)
def test_scpi_instrument_control_reads(family, width, code):
    client = need("scpi_control")
    # It also asks for front-panel settings that the emulators lack, and waits out each one.
    with bank_of(family) as bank, client.Oscilloscope("127.0.0.1", port_of(bank), 0.5) as scope:
        for number in range(1, 5):
            getattr(scope, f"channel{number}").enable()
        scope.trigger_single()
        for _ in range(3):
            time.sleep(0.05)
            scope.acquisition_status()
        traces = [scope.waveform.acquire(number, format=width) for number in range(1, 5)]
    check(traces[0].time, [trace.voltage for trace in traces], code)
