"""Signal generators over VISA."""

from firmware_interface.visa.generators.instrument import DIALECTS, VisaGenerator

__all__ = ["DIALECTS", "VisaGenerator"]
