"""Each generator dialect against its emulator, judged by what arrives at the board."""

import numpy as np
import pytest

from core import InputError
from firmware_interface import Arbitrary, Dc, DeviceError, Sine
from sim_backend.emulators.faults import Fault, Faults
from sim_backend.emulators.generators import FAMILIES
from sim_backend.emulators.generators.channel import HARMONICS, SUMMED
from tests.generators import RATE, REAL, emulated

MODELS = [
    ("keysight", "33522B"),
    *(("rigol", model) for model in ("DG1062Z", "DG832", "DG4162")),
    *(("siglent", model) for model in ("SDG2122X", "SDG1032X")),
    *(("tektronix", model) for model in ("AFG31052", "AFG3152C", "AFG1022")),
]
every_family = pytest.mark.parametrize("family", FAMILIES)


def assert_arrives(simulator, signal, start=0):
    times = np.arange(start, start + 500) / RATE
    np.testing.assert_allclose(simulator.take(500).truth, signal(times), rtol=0, atol=2e-3)


def tone(peak, frequency, level=0):
    return lambda times: level + peak * np.exp(2j * np.pi * frequency * times)


@pytest.mark.parametrize(("family", "model"), MODELS)
def test_what_is_asked_for_arrives_at_the_board(family, model):
    with emulated(family, model=model) as (drive, emulator, simulator):
        with drive:
            assert (drive.kind, model in drive.info.identity) == ("emulator", True)
            points = min(drive.info.most_points, 8195)  # more than one Rigol packet
            rate = 250 * points

            def two_tones(times):
                return tone(1, 750, 0.25j)(times) + tone(0.5, -5000)(times)

            steps = [
                (Dc(9 - 0.5j), lambda _: 9 - 0.5j),
                (Sine(8, 1234.5, 0.5 - 1j), tone(8, 1234.5, 0.5 - 1j)),
                (Arbitrary(two_tones(np.arange(points) / rate), rate), two_tones),
                (Sine(-1, -7e3), tone(-1, -7e3)),
                (Sine(0, 7e3), lambda _: 0),
            ]
            for number, (waveform, signal) in enumerate(steps):
                drive.apply(waveform)
                assert_arrives(simulator, signal, 500 * number)
        assert (emulator.is_on, emulator.highest) == (False, pytest.approx(9, abs=1e-4))


@every_family
def test_a_real_signal_through_an_amplifier_into_50_ohms_leaves_the_other_channel(family):
    table = {"gain": -4, "load": "50 ohm", "channels": 2}
    with emulated(family, REAL, table, gain=-4, load=50, channels=[2]) as (drive, emulator, board):
        emulator.instrument.channels[1].on = True
        with drive:
            drive.apply(Sine(2, 1e3, 1))
            volts = board.take(1000).truth
            np.testing.assert_allclose([volts.min(), volts.max()], [-1, 3], atol=2e-3)
            drive.apply(Arbitrary(np.array([0.0, 1, 0, -1]), 4e3))
            assert board.take(1000).truth.std() == pytest.approx(0.5**0.5, rel=1e-3)
        assert [each.on for each in emulator.instrument.channels.values()] == [True, False]


@every_family
def test_declaring_50_ohms_doubles_the_voltage_across_a_high_impedance(family):
    with emulated(family, table={"load": 50}) as (drive, _, simulator), drive:
        drive.apply(Sine(1, 1e3))
        assert_arrives(simulator, tone(2, 1e3))


@every_family
def test_what_an_earlier_user_left_is_undone_before_switching_on(family):
    mode = {"keysight": "AM", "tektronix": "SWE", "rigol": "MOD", "siglent": "MDWV"}[family]
    with emulated(family, table={"reset": False}) as (drive, emulator, simulator):
        for channel in emulator.instrument.channels.values():
            channel.vpp, channel.offset, channel.unit, channel.inverted = 2, 4, "VRMS", True
            channel.modes.add(mode)
        with drive:
            drive.apply(Sine(1, 1e3))
            assert_arrives(simulator, tone(1, 1e3))
        assert emulator.highest == 1


ADDITIONS = [
    ("keysight", SUMMED, "COMB"),
    ("keysight", "GATed", "OUTP1:MODE"),
    ("keysight", "LIST", "FREQ:MODE"),
    ("rigol", HARMONICS, "HARM"),
    ("siglent", SUMMED, "CMBN"),
    ("siglent", HARMONICS, "HARM"),
    ("siglent", "NOISE_ADD", "NOISE_ADD"),
    ("tektronix", "NOISe", "COMB"),
]


@pytest.mark.parametrize(("family", "mode", "command"), ADDITIONS)
@pytest.mark.parametrize("obeys", [True, False])
def test_whatever_adds_to_the_output_is_off_or_nothing_is_switched_on(family, mode, command, obeys):
    """The other output is on, so there is no reset to rely on."""
    with emulated(family, REAL) as (drive, emulator, simulator):
        first, other = emulator.instrument.channels.values()
        first.modes, first.shape, other.on, other.vpp = {mode}, "DC", True, 0.2
        emulator.ignored = None if obeys else rf"{command}\S* "
        with drive:
            assert "not reset, as that would switch off its channel 2" in drive.info.warnings[0]
            if obeys:
                drive.apply(Sine(1, 1e3))
                assert_arrives(simulator, lambda times: tone(1, 1e3)(times).real)
            else:
                with pytest.raises(DeviceError, match=f"{command}.* reads back as"):
                    drive.apply(Sine(1, 1e3))
        assert (emulator.highest, other.on) == (1 if obeys else pytest.approx(0.2), True)


@every_family
@pytest.mark.parametrize("reset", [True, False])
def test_a_reset_ends_a_function_that_is_on_no_list(family, reset):
    with emulated(family, REAL, {"reset": reset}) as (drive, emulator, simulator):
        emulator.instrument.channels[1].modes.add("a function of next year's firmware")
        with drive:
            drive.apply(Sine(1, 1e3))
            assert (simulator.take(1000).truth.var() == pytest.approx(0.5, rel=0.01)) == reset


@pytest.mark.parametrize(("family", "model"), MODELS)
def test_a_listed_model_gets_no_warning(family, model):
    with emulated(family, model=model) as (drive, _, _), drive:
        assert drive.info.warnings == ()


@pytest.mark.parametrize(
    ("family", "model"),
    [
        ("rigol", "DG2102"),
        ("rigol", "DG5072"),
        ("siglent", "SDG7102A"),
        ("siglent", "SDG805"),
        ("tektronix", "AFG2021"),
        ("keysight", "33522A"),
    ],
)
def test_an_unlisted_model_is_driven_with_a_warning(family, model):
    with emulated(family, model=model) as (drive, _, simulator), drive:
        assert model in drive.info.warnings[0]
        drive.apply(Arbitrary(tone(1, 1e3)(np.arange(100) / RATE), RATE))
        assert_arrives(simulator, tone(1, 1e3))


@every_family
@pytest.mark.parametrize(
    ("waveform", "message"),
    [(Sine(11, 1e3), "amplitude reads back as 20 V, not 22 V"), (Sine(1, 1e9), "frequency reads")],
)
def test_a_limited_setting_is_found_before_switching_on(family, waveform, message):
    with emulated(family) as (drive, emulator, _), drive:
        with pytest.raises(DeviceError, match=message):
            drive.apply(waveform)
        assert emulator.highest == 0


@pytest.mark.parametrize(
    ("family", "ignored", "message"),
    [
        ("keysight", "LOAD INF", "load reads back as 50 Ω, not high"),
        ("keysight", "BORD", "waveform reads back"),
        ("rigol", "IMP INF", "load reads back as 50 Ω, not high"),
        ("siglent", "LOAD,HZ", "load reads back as 50 Ω, not high"),
        ("siglent", "MODE PHASE", "phase mode reads back as 'INDEPENDENT'"),
        ("tektronix", "STAT ON", "output reads back as '0', not ON"),
        ("tektronix", r"VOLT\?", "no whole reply within"),
    ],
)
def test_an_ignored_command_is_named_and_the_outputs_are_off(family, ignored, message):
    with emulated(family, table={"timeout": 0.6}) as (drive, emulator, _), drive:
        emulator.ignored = ignored
        with pytest.raises(DeviceError, match=message):
            drive.apply(Arbitrary(np.exp(2j * np.pi * np.arange(50) / 50), RATE))
        assert not emulator.is_on


def test_the_channels_are_out_of_step_unless_they_are_aligned():
    with emulated("keysight") as (drive, emulator, simulator), drive:
        emulator.ignored = "SYNC"
        drive.apply(Sine(1, 1e3))
        assert np.ptp(np.abs(simulator.take(100).truth)) > 0.5


@pytest.mark.parametrize("fault", [Fault.CUT, Fault.DISCONNECT])
def test_switching_off_is_confirmed_over_a_new_connection(fault):
    faults = Faults()
    with emulated("rigol", table={"timeout": 0.6}, faults=faults) as (drive, emulator, _):
        with drive:
            drive.apply(Dc(1))
            faults.inject(fault)
        assert not emulator.is_on
        assert list(emulator.log)[-3:] == ["*IDN?", "OUTP1?", "OUTP2?"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outputs": 1}, "not answer for channel 2"),
        ({"model": "DP832"}, "not a known generator"),
        ({"model": "DG822 Pro"}, "DG822 Pro.*another command set"),
        ({"model": "DG1022"}, "DG1022.*another command set"),
    ],
)
def test_an_unfit_instrument_is_refused_without_being_set(options, message):
    with emulated("rigol", **options) as (drive, emulator, _):
        with pytest.raises(InputError, match=message), drive:
            pass
        assert all(command.endswith("?") for command in emulator.log)
