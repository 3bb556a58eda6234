"""Boards on a serial port: the framed protocol, and two modes for boards that lack it."""

from firmware_interface.serial.board import SerialBoard
from firmware_interface.serial.framed import FramedReader
from firmware_interface.serial.unframed import RawReader, TextReader

__all__ = ["FramedReader", "RawReader", "SerialBoard", "TextReader"]
