"""A burst is a new, whole record of plain samples, or the user is told."""

from contextlib import closing, contextmanager
from threading import Event

import numpy as np
import pytest

from core import InputError
from firmware_interface import DeviceError
from firmware_interface.reconnecting import Reconnecting
from firmware_interface.visa import VisaScopes
from sim_backend.emulators.scopes import FAMILIES, ScopeBank
from tests.firmware_interface.visa.test_visa import INPUTS, bursts, simulator

pytestmark = pytest.mark.filterwarnings("ignore:unclosed <socket:ResourceWarning")

LENGTH = 300
ONE_INPUT = INPUTS[:1]
MODES = {
    "keysight": ("ACQ:TYPE", "AVER", "PEAK", "HRES"),
    "rigol": ("ACQ:TYPE", "AVER", "PEAK", "HRES"),
    "tektronix": ("ACQ:MOD", "AVE", "PEAK", "HIR"),
    "siglent": ("ACQ:TYPE", "AVER,16", "PEAK", "ERES,2.0"),
}


@contextmanager
def emulated(family, model=None, length=LENGTH):
    with ScopeBank(family, simulator(), INPUTS, record_length=length, model=model) as bank:
        bank.scopes[0].shows_triggered = False
        yield bank.scopes[0], bank.resources


@contextmanager
def running(resources):
    """The blocks after the first, and the warnings that come with them."""
    warnings = []
    with closing(Reconnecting(VisaScopes(resources, ONE_INPUT), print, warnings.append)) as device:
        device.open()
        blocks = device.blocks(Event())
        next(blocks)
        yield blocks, warnings


def press_stop(scope, times):
    """Press the Stop key each time that the scope waits for a trigger."""
    trigger, presses = scope.on_poll, iter(range(times))

    def on_poll():
        if scope.state == "waiting":
            trigger() if next(presses, None) is None else scope.stop()

    scope.on_poll = on_poll


def assert_is_record(block, number, length=LENGTH, tolerance=2e-4):
    expected = simulator().take((number + 1) * length).volts[:1, number * length :]
    np.testing.assert_allclose(block.volts, expected, atol=tolerance)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_mode_is_checked_at_each_burst(family):
    command, average, peak, high_resolution = MODES[family]
    with emulated(family) as (scope, resources):
        with running(resources) as (blocks, warnings):
            scope.answer(f"{command} {high_resolution}")
            assert [next(blocks).count, next(blocks).count] == [LENGTH] * 2
            assert ["high-resolution" in warning for warning in warnings] == [True]
            scope.answer(f"{command} {peak}")
            with pytest.raises(InputError, match="peak-detect mode"):
                next(blocks)
        scope.answer(f"{command} {average}")
        with pytest.raises(InputError, match="average mode"):
            bursts(resources, inputs=ONE_INPUT)


def test_a_warning_at_the_start_is_a_note():
    with emulated("tektronix") as (scope, resources):
        scope.answer("ACQ:MOD HIR")
        (note,) = bursts(resources, inputs=ONE_INPUT)[0].notes
    assert "high-resolution" in note


@pytest.mark.parametrize("family", FAMILIES)
def test_the_old_record_of_a_scope_that_stops_untriggered_is_no_burst(family):
    with emulated(family) as (scope, resources):
        with running(resources) as (blocks, warnings):
            press_stop(scope, 1)
            assert_is_record(next(blocks), 1)
        assert ["without a new record" in warning for warning in warnings] == [True]
        press_stop(scope, 1000)
        with pytest.raises(DeviceError, match=r"no trigger.*without a new record"):
            bursts(resources, inputs=ONE_INPUT, trigger_timeout=0.3)


def test_a_rigol_that_stops_with_an_empty_memory_is_armed_again():
    with emulated("rigol") as (scope, resources):
        press_stop(scope, 1)
        assert_is_record(bursts(resources, inputs=ONE_INPUT)[1][0], 0)


@pytest.mark.parametrize(
    ("family", "unknown"),
    [
        ("keysight", {"TER?"}),
        ("tektronix", {"ACQuire:NUMACq?", "HORizontal:RECOrdlength?"}),
        ("siglent", {"INR?", "SYSTem:ERRor?"}),
    ],
)
def test_a_scope_without_the_optional_queries_works_and_repeats_no_record(family, unknown):
    with emulated(family) as (scope, resources):
        scope.unknown = unknown
        with running(resources) as (blocks, _):
            press_stop(scope, 1)
            assert_is_record(next(blocks), 1)


def test_a_mode_that_cannot_be_checked_is_noted():
    with emulated("rigol") as (scope, resources):
        scope.unknown = {"ACQuire:TYPE?"}
        (note,) = bursts(resources, inputs=ONE_INPUT)[0].notes
    assert "does not report its acquisition mode" in note


@pytest.mark.parametrize(("family", "model"), [("tektronix", "DPO2024B"), ("rigol", "DS1054Z")])
def test_a_scope_that_offers_its_screen_gives_its_whole_record(family, model):
    with emulated(family, model, 12_000) as (_, resources):
        info, (block,) = bursts(resources, inputs=ONE_INPUT)
    assert (info.sample_rate, info.notes) == (2.5e6, ())
    assert_is_record(block, 0, 12_000, tolerance=3e-3)


@pytest.mark.parametrize(
    ("family", "depth", "rate"),
    [
        ("keysight", "ACQuire:POINts?", "ACQuire:SRATe?"),
        ("tektronix", "HORizontal:RECOrdlength?", "HORizontal:SAMPLERate?"),
        ("siglent", "ACQuire:POINts?", "ACQuire:SRATe?"),
    ],
)
def test_a_part_of_a_record_is_noted_and_a_thinned_one_refused(family, depth, rate):
    with emulated(family) as (scope, resources):
        scope.parser.on(depth, lambda: "3000")
        (note,) = bursts(resources, inputs=ONE_INPUT)[0].notes
        assert "300 points of a record of 3,000" in note
        scope.parser.on(rate, lambda: "2.5E+07")
        with pytest.raises(InputError, match="may not be consecutive"):
            bursts(resources, inputs=ONE_INPUT)


def test_the_first_reply_may_take_longer_than_the_timeout():
    with emulated("keysight", "DSO-X 2024A") as (scope, resources):
        scope.wake_s = 1.0
        assert_is_record(bursts(resources, inputs=ONE_INPUT, timeout=0.6)[1][0], 0)
