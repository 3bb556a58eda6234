"""The simulated bench as oscilloscopes that speak SCPI over TCP."""

from sim_backend.emulators.scopes.bank import FAMILIES, ScopeBank

__all__ = ["FAMILIES", "ScopeBank"]
