"""Text exports: one reader that finds the table, its names, its units and its time base."""

from firmware_interface.files.text.capture import TextCapture

__all__ = ["TextCapture"]
