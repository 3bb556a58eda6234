"""The scope driver against emulators, and against scripted replies for what they do not do."""

import json
import socket
import time
from contextlib import closing, contextmanager
from itertools import islice
from threading import Event, Timer

import numpy as np
import pytest

from core import Flag, InputError, Moduli
from firmware_interface import DeviceError
from firmware_interface.visa import VisaScopes, list_resources
from firmware_interface.visa.channels import locate_inputs
from firmware_interface.visa.discovery import manager_for
from firmware_interface.visa.link import Link
from firmware_interface.visa.rigol import RigolScope
from sim_backend import AdcModel, Flaws, SimulatedDevice, make_stimulus
from sim_backend.emulators.faults import Fault, Faults
from sim_backend.emulators.scopes import FAMILIES, ScopeBank
from sim_backend.emulators.scopes.scope import Vertical
from sim_backend.emulators.tcp import TcpPort

INPUTS = ["CH3", "ch4", "C1", "2"]
pytestmark = pytest.mark.filterwarnings("ignore:unclosed <socket:ResourceWarning")


def simulator(centered=True, stimulus="chirp", **flaws):
    adcs = AdcModel(Moduli([4 + 5j, 7], 0.1), 0.002, centered=centered, flaws=Flaws(**flaws))
    return SimulatedDevice(make_stimulus(stimulus), adcs, peak=1.5, sample_rate=2.5e6)


def bursts(resources, count=1, inputs=INPUTS, **options):
    with closing(VisaScopes(resources, inputs, **options)) as scopes:
        return scopes.open(), list(islice(scopes.blocks(Event()), count))


@contextmanager
def scripted(replies):
    """A link to an instrument that gives these replies, each to the queries that start so."""

    def serve(connection):
        with connection.makefile("rb") as lines:
            for line in lines:
                for query, reply in replies.items():
                    if line.startswith(query.encode()):
                        connection.sendall(reply() if callable(reply) else reply)

    with TcpPort(serve) as port:
        yield f"TCPIP::127.0.0.1::{port.port}::SOCKET"


def link_to(address, timeout=5):
    return closing(Link(address, "@py", timeout, None))


@pytest.mark.parametrize(
    ("family", "model", "bits"),
    [
        *((family, None, 12) for family in FAMILIES),
        ("rigol", "DS1104Z", 8),
        ("siglent", "SDS2354X Plus", 10),
        ("tektronix", "MDO3014", 12),
    ],
)
def test_long_records_come_whole_in_their_widest_samples(family, model, bits):
    length, centered = 260_001, model is None
    with ScopeBank(family, simulator(centered), INPUTS, record_length=length, model=model) as bank:
        info, blocks = bursts(bank.resources, 2)
    expected = simulator(centered).take(2 * length).volts
    assert (info.sample_rate, info.live, "emulator" in info.identity) == (2.5e6, True, True)
    assert all(block.new_burst and not block.flags.any() for block in blocks)
    half_a_code = 0.7 * 1.55 / 2**bits / 2
    np.testing.assert_allclose(
        np.hstack([b.volts for b in blocks]), expected, 0, 1.02 * half_a_code
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_clip_codes_become_flags(family):
    with ScopeBank(family, simulator(), INPUTS, record_length=2000) as bank:
        bank.scopes[0].verticals[4] = Vertical(0.0, 0.4)
        (block,) = bursts(bank.resources)[1]
    size = np.abs(simulator().take(2000).volts[1])
    assert (block.flags[size > 0.2] == Flag.CLIPPED).all()
    assert (size > 0.2).any()
    assert not block.flags[size < 0.197].any()


def test_a_keysight_hole_is_a_missing_reading(tmp_path):
    np.array([1, 1, np.nan, 0, *[0.5] * 196], "<f4").tofile(tmp_path / "a.cf32")
    with ScopeBank("keysight", simulator(stimulus=tmp_path / "a.cf32"), INPUTS) as bank:
        (block,) = bursts(bank.resources)[1]
    assert np.flatnonzero(np.isnan(block.volts).any(axis=0)).tolist() == [1]


def test_settings_left_by_another_program_do_no_harm():
    with ScopeBank("siglent", simulator(), INPUTS) as bank:
        for command in ("WAV:INT 7", "WAV:STAR 50", "WAV:POIN 100", "NONSENSE"):
            bank.scopes[0].answer(command)
        (block,) = bursts(bank.resources)[1]
    np.testing.assert_allclose(block.volts, simulator().take(10_000).volts, atol=2e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_unknown_commands_go_to_the_error_queue_and_the_driver_reads_it(family):
    with ScopeBank(family, simulator(), INPUTS, record_length=200) as bank:
        with pytest.raises(InputError, match=r"refuses to turn on channels 7, .*out of range"):
            bursts(bank.resources, inputs=["CH7", "CH1"])
        with closing(VisaScopes(bank.resources, INPUTS)) as scopes:
            scopes.open()
            assert bank.scopes[0].answer("NO:SUCH?") is None
            with pytest.raises(DeviceError, match="Undefined header"):
                list(islice(scopes.blocks(Event()), 2))


@pytest.mark.parametrize(("change", "value"), [("interval", 1e-6), ("length", 999)])
def test_records_that_differ_between_scopes_are_refused(change, value):
    inputs = ["CH1", "CH2", "2:CH1", "CH6"]
    with ScopeBank("tektronix", simulator(), inputs, scopes=2, record_length=1000) as bank:
        setattr(bank.scopes[1], change, value)
        with pytest.raises(InputError, match=f"records differ: 1,000 points.*{bank.resources[1]}"):
            bursts(bank.resources, inputs=inputs)


def test_a_follower_that_gets_no_trigger_is_named():
    inputs = ["1", "2", "5", "6"]
    with ScopeBank("rigol", simulator(), inputs, scopes=2) as bank:
        follower = bank.scopes.pop()
        with pytest.raises(DeviceError, match=f"{bank.resources[1]}.*missed the leader's trigger"):
            bursts(bank.resources, inputs=inputs, timeout=0.3)
    assert follower.state == "waiting"


def test_waiting_for_a_trigger_ends_by_timeout_at_first_and_later_by_stop():
    with ScopeBank("keysight", simulator(), INPUTS, record_length=200) as bank:
        with closing(VisaScopes(bank.resources, INPUTS, trigger_timeout=0.3)) as scopes:
            scopes.open()
            bank.scopes[0].on_poll, stop = lambda: None, Event()
            Timer(0.8, stop.set).start()
            assert len(list(scopes.blocks(stop))) == 1
        with pytest.raises(DeviceError, match=r"no trigger within 0.3 s"):
            bursts(bank.resources, trigger_timeout=0.3)


@pytest.mark.parametrize("fault", [Fault.DELAY, Fault.CUT, Fault.DISCONNECT])
def test_a_broken_reply_names_the_address_and_command_and_reopening_cures_it(fault):
    faults = Faults(delay_s=0.7)
    with ScopeBank("tektronix", simulator(), INPUTS, record_length=500, faults=faults) as bank:
        faults.inject(fault)
        with pytest.raises(DeviceError, match=rf"{bank.resources[0]}: CURVe\?: "):
            bursts(bank.resources, timeout=0.4)
        (block,) = bursts(bank.resources)[1]
    np.testing.assert_allclose(block.volts, simulator().take(1000).volts[:, 500:], atol=2e-4)


@pytest.mark.parametrize(
    ("family", "model", "command", "message"),
    [
        ("keysight", "DSAV334A", "*CLS", "Infiniium"),
        ("keysight", "DSA-X 92004A", "*CLS", "Infiniium"),
        ("keysight", "DSA91304A", "*CLS", "Infiniium"),
        ("keysight", "DSOS204A", "*CLS", "Infiniium"),
        ("siglent", "SDS1104X-E", "*CLS", "older command set"),
        ("rigol", "DS1102E", "*CLS", "older command set"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused(family, model, command, message):
    with ScopeBank(family, simulator(), INPUTS, model=model) as bank:
        bank.scopes[0].answer(command)
        with pytest.raises(InputError, match=message):
            bursts(bank.resources)


def test_an_unknown_maker_needs_its_dialect_named(monkeypatch):
    monkeypatch.setattr(FAMILIES["rigol"], "identity", "Rebadged,{},1,1")
    with ScopeBank("rigol", simulator(), INPUTS) as bank:
        with pytest.raises(InputError, match=r"Rebadged.*set dialect"):
            bursts(bank.resources)
        assert bursts(bank.resources, dialect="rigol")[1][0].count == 10_000


def test_real_rigol_replies_give_the_volts_that_the_scope_saved(shared):
    path = shared / "exports/replies/rigol_dho824_word_4ch.json"
    for channel in json.loads(path.read_text())["channels"]:
        data = np.array(channel["raw_data"], "<u2").tobytes()
        keys = ("x_increment", "x_origin", None, "y_increment", "y_origin", "y_reference")
        preamble = "1,2,1000,1," + ",".join(str(channel.get(key, 0)) for key in keys)
        replies = {
            ":WAVeform:PREamble?": preamble.encode() + b"\n",
            ":ACQuire:MDEPth?": b"AUTO\n",
            ":TIMebase:MAIN:SCALe?": b"8e-5\n",
            ":WAVeform:DATA?": b"#9%09d%s\n" % (len(data), data),
        }
        with scripted(replies) as address, link_to(address) as link:
            scope = RigolScope(link, "DHO824")
            scope.prepare([1])
            trace = scope.read(1)
        np.testing.assert_allclose(trace.volts, channel["volts_saved_by_scope"], rtol=0, atol=3e-6)


@pytest.mark.parametrize(
    "reply",
    [
        b"#14\n\r\n \n",
        b"#14\n\r\n ",
        b"#14\n\r\n \n\n",
        b"C1:WF DAT2,#14\n\r\n \n",
        b"#0\n\r\n \n",
        b"#A0000000004\n\r\n \n",
    ],
)
def test_every_form_of_block_is_read_and_leaves_the_next_reply_in_its_place(reply):
    with scripted({"DATA?": reply, "NEXT?": b"7\n"}) as address, link_to(address) as link:
        assert [link.block("DATA?", 4), link.block("DATA?", 4)] == [b"\n\r\n "] * 2
        assert link.number("NEXT?") == 7


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (b"#9999999999", "where 4 were expected"),
        (b"#x", "not a binary"),
        (b"1," * 99, "not a binary"),
    ],
)
def test_an_absurd_block_is_refused_at_once(reply, message):
    with (
        scripted({"DATA?": reply}) as address,
        link_to(address) as link,
        pytest.raises(DeviceError, match=message),
    ):
        link.block("DATA?", 4)


def test_a_late_reply_does_not_reach_the_next_connection_nor_closing_another_link():
    replies = {"SLOW?": lambda: time.sleep(0.4) or b"late\n", "*IDN?": b"me\n"}
    with scripted(replies) as address, link_to(address) as bystander:
        with link_to(address, 0.1) as link, pytest.raises(DeviceError, match="no whole reply"):
            link.query("SLOW?")
        with link_to(address) as link:
            assert link.query("*IDN?") == "me"
        assert bystander.query("*IDN?") == "me"


def test_a_wrong_address_or_back_end_is_named():
    with socket.socket() as held:  # bound but not listening
        held.bind(("127.0.0.1", 0))
        with pytest.raises(DeviceError, match=r"127.0.0.1.*(refused|connect)"):
            bursts([f"TCPIP::127.0.0.1::{held.getsockname()[1]}::SOCKET"])
    with pytest.raises(InputError, match="not a VISA name"):
        bursts(["NOPE::1"])
    with pytest.raises(InputError, match="cannot load the VISA back end"):
        list_resources("@absent")


def test_input_names_become_numbers_or_are_refused():
    assert locate_inputs(["ch1", "CHAN4", "5", "2:C4"], 2, 4) == [(0, 1), (0, 4), (1, 1), (1, 4)]
    for names in (["CH1;*RST"], ["CH1\n"], ["CH9"], ["CH5", "2:CH1"]):
        with pytest.raises(InputError, match="input"):
            locate_inputs(names, 2, 4)


def test_listing_does_not_search_the_network_unasked(monkeypatch):
    from pyvisa_py.sessions import Session

    manager_for("@py")
    asked = []
    for (bus, _), session in Session.iter_valid_session_classes():
        monkeypatch.setattr(
            session, "list_resources", lambda name=bus.name: asked.append(name) or []
        )
    list_resources()
    assert "asrl" in asked
    assert "tcpip" not in asked
    list_resources(network=True)
    assert "tcpip" in asked
