"""The soak run, in short, and its means of seeing a silent loss."""

import itertools

import pytest

from benchmarks.benches import make_bench
from benchmarks.soak import KINDS, SERVICE_KILLED, soak
from benchmarks.witness import Witness
from hil import Client
from hil.mqtt.publisher import Publisher
from tests.support import posix_only, running_service


@posix_only
def test_a_short_soak_accounts_for_every_sample(mosquitto, tmp_path):
    tally, faults, _ = soak(mosquitto, tmp_path, seconds=5, count=len(KINDS) + 1, kills=1)
    assert faults.keys() == {*KINDS, SERVICE_KILLED}
    assert tally.failures(kills=1) == {}
    assert tally.right > 0


@pytest.mark.parametrize("dropped", [None, 3])
def test_the_witness_sees_a_block_that_the_service_drops(mosquitto, monkeypatch, dropped):
    put, numbers, sizes = Publisher.put, itertools.count(), []

    def put_all_but_one(publisher, block):
        if next(numbers) == dropped:
            sizes.append(block.count)
        else:
            put(publisher, block)

    monkeypatch.setattr(Publisher, "put", put_all_but_one)
    with Witness(mosquitto.start().port) as witness, Client("bench1", mosquitto.url) as client:
        with running_service(make_bench(), witness.url):
            next(block for block in client if block.next_sample > 30_000)
        assert witness.unacknowledged(client.meta.stream, 0, 30_000) == sum(sizes)
    assert bool(sizes) == bool(dropped)
