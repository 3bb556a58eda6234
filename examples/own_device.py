"""Recover a signal from a device of your own. Put your card's driver where `read_card` is."""

import numpy as np

import sradc

FOLD_STEPS = np.array([[0.36], [0.48]])
BENCH = {"scale": 0.12, "pair": [{"modulus": 3, "inputs": "A"}, {"modulus": 4, "inputs": "B"}]}


def read_card(first, count):
    """Stands in for a driver: two channels that fold a sine of 0.6 V."""
    return 0.6 * np.sin(0.01 * np.arange(first, first + count)) % FOLD_STEPS


class Card:
    def open(self):
        return sradc.DeviceInfo("my card", sample_rate=50e3, live=True)

    def blocks(self, stop):
        first = 0
        while not stop.wait(0.02):
            yield sradc.RawBlock(read_card(first, 1000))  # volts, a row per ADC
            first += 1000

    def close(self):
        pass


for block in sradc.stream(BENCH, Card(), duration=0.2):
    print(f"{block.times[0]:.3f} s: peak {np.abs(block.values[~block.suspect]).max():.2f} V")
