"""Oscilloscopes and generators over VISA. pyvisa is imported only when one is opened."""

from firmware_interface.visa.discovery import list_resources
from firmware_interface.visa.scopes import DIALECTS, VisaScopes

__all__ = ["DIALECTS", "VisaScopes", "list_resources"]
