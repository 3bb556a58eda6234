"""Boards that send the framed protocol as UDP datagrams."""

from firmware_interface.udp.board import UdpBoard

__all__ = ["UdpBoard"]
