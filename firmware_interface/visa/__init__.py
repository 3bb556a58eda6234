"""Oscilloscopes over VISA. pyvisa is imported only when it is needed."""

from firmware_interface.visa.dialects import DIALECTS
from firmware_interface.visa.resources import check_resource, list_resources
from firmware_interface.visa.scopes import VisaScopes

__all__ = ["DIALECTS", "VisaScopes", "check_resource", "list_resources"]
