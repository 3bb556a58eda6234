"""Signal generators that speak SCPI over TCP, wired to the simulated board."""

from sim_backend.emulators.generators.server import FAMILIES, GeneratorEmulator

__all__ = ["FAMILIES", "GeneratorEmulator"]
