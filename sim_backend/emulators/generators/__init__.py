"""Signal generators that speak SCPI over TCP, wired to the simulated board.

In every family the load starts at 50 Ω, and changing it rescales the levels. Amplitude plus offset
is limited to ±10 V unloaded. A new frequency misaligns the two channels. Modulation corrupts the
output, and summing and harmonics add to it. Uploads are interpolated ideally.
"""

from sim_backend.emulators.generators.server import FAMILIES, GeneratorEmulator

__all__ = ["FAMILIES", "GeneratorEmulator"]
