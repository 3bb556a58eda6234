"""The kinds of `[source]`. Each file has one kind's keys, and makes its device."""

from typing import Annotated

from pydantic import Field

from hil.bench.sources.file import FileSource
from hil.bench.sources.serial import SerialSource
from hil.bench.sources.sim import SimSource
from hil.bench.sources.udp import UdpSource
from hil.bench.sources.visa import VisaSource

Source = Annotated[
    SimSource | SerialSource | UdpSource | VisaSource | FileSource, Field(discriminator="kind")
]
