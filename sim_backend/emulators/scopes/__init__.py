"""The simulated bench served as oscilloscopes."""

from sim_backend.emulators.scopes.bank import FAMILIES, ScopeBank

__all__ = ["FAMILIES", "ScopeBank"]
