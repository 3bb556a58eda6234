"""Carrying out the commands that come over MQTT."""

import asyncio
import secrets
import time
from pathlib import Path

from core import InputError
from hil.bench import Bench
from hil.mqtt.commands import Command, SetSimulator, SimulatorSettings
from hil.mqtt.readings import SENT_FOR_S
from hil.service.simulator_controls import SimulatorControls
from hil.service.workers import Workers

_SWITCH_S = 5.0


async def execute(
    command: Command, bench: Bench, workers: Workers, simulator: SimulatorControls | None
) -> str:
    """Carry out a command and say what was done, or raise `InputError`."""
    if command.command == "send_readings":  # it changes nothing, so it needs no control
        workers.readings_until = time.monotonic() + SENT_FOR_S
        return f"sending the readings for {SENT_FOR_S:g} s"
    if not bench.control.enabled:
        raise InputError("control is off; set enabled = true under [control] in the bench file")
    if isinstance(command, SetSimulator):
        if simulator is None:
            raise InputError("the source is not simulated")
        changes = command.model_dump(include=set(SimulatorSettings.model_fields), exclude_none=True)
        await asyncio.to_thread(simulator.change, changes)
        return "the simulator is set"
    if command.command in ("pause", "resume"):
        workers.reader.paused = command.command == "pause"
        return "paused" if workers.reader.paused else "resumed"
    if command.command == "stop_recording":
        if not workers.recording:
            raise InputError("nothing is being recorded")
        await _switch(workers, None)
        return "the recording is closed"
    if bench.control.record_folder is None:
        raise InputError("recording is off; set record_folder under [control] in the bench file")
    if workers.recording:
        raise InputError("a recording is running already")
    name = f"{bench.name}-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}"
    await _switch(workers, Path(bench.control.record_folder) / name)
    return f"recording {name}"


async def _switch(workers: Workers, path: Path | None) -> None:
    try:
        await asyncio.wait_for(asyncio.wrap_future(workers.record(path)), _SWITCH_S)
    except TimeoutError:
        raise InputError(
            "the source has not started or has ended, or the decoder is too busy"
        ) from None
