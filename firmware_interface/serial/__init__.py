"""Boards on a serial port: the framed protocol, and two modes for boards that lack it."""

from firmware_interface.serial.board import SerialBoard
from firmware_interface.serial.framed import FramedReader
from firmware_interface.serial.raw import RawReader
from firmware_interface.serial.text import TextReader

__all__ = ["FramedReader", "RawReader", "SerialBoard", "TextReader"]
