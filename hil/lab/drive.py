"""Driving a board's input: never beyond `max_output`, and with the outputs off at the end."""

import atexit
import math
from collections.abc import Iterable
from contextlib import suppress
from typing import Literal, Self

from core import InputError
from firmware_interface import Device
from firmware_interface.generator import (
    Arbitrary,
    Generator,
    GeneratorInfo,
    OutputStillOn,
    Waveform,
    check_waveform,
    true_peak,
)
from hil.bench import Bench
from hil.bench.devices import make_generator
from hil.lab.interrupts import Interrupts
from sim_backend import SimulatedDevice

_ALARM = "THE GENERATOR'S OUTPUT MAY STILL BE ON. Switch it off by hand now."
_SOURCE_OHMS = 50.0
_GAIN_ERROR = 1.02  # a generator's own error and a board's, which no measured gain tells apart
_ROUNDING = 1e-12  # dividing by the gain must not push a waveform at the limit over it

WAS_OFF = "The generator's outputs were read back as off."
"""The note on a `KeyboardInterrupt` that leaves a `Drive`, if that is so."""


class TooLarge(InputError):
    """A waveform is within `max_output` as it is stated, but not with the gain that was seen."""


def can_drive(bench: Bench, device: Device) -> bool:
    """Whether `Drive` has a generator without being given one."""
    return isinstance(device, SimulatedDevice) or bool(bench.generator and bench.generator.resource)


class Drive:
    """A bench's generator, as a context manager. Waveforms are in volts at the board's input.

    Leaving the block switches the outputs off, or raises `OutputStillOn` in place of any other
    error. Inside it, in the main thread, every signal that would end the process raises
    `KeyboardInterrupt`, and none of them interrupts the switching off.

    Args:
        bench: Its `[generator]` table gives the limit and the gain. Only a simulator needs none.
        device: The bench's source. A simulator is always driven by the simulated generator.
        generator: One of your own, in place of the table's `resource`.

    Attributes:
        excess: By how much the board may get more than is asked for. `allow_for` raises it.
        worst_excess: The same, if the load that the generator is told of is not there.
    """

    def __init__(self, bench: Bench, device: Device, generator: Generator | None = None) -> None:
        self._generator = make_generator(bench, device, generator)
        self.is_simulated = isinstance(device, SimulatedDevice)
        ohms = bench.generator.ohms if bench.generator and not self.is_simulated else math.inf
        self.excess, self.worst_excess = 1.0, 1 + _SOURCE_OHMS / ohms
        self._gain = bench.generator.gain if bench.generator else 1.0
        self._max_output = bench.generator.max_output if bench.generator else math.inf
        self._info: GeneratorInfo | None = None
        self._entered = False
        self._interrupts = Interrupts()

    @property
    def info(self) -> GeneratorInfo:
        """What the generator says of itself. It is known from entering on."""
        if self._info is None:
            raise RuntimeError("a Drive knows its generator only once it has been entered")
        return self._info

    @property
    def kind(self) -> Literal["simulator", "emulator", "hardware"]:
        """What the generator is. Except for a simulator, it is known from entering on."""
        if self.is_simulated:
            return "simulator"
        return "emulator" if "emulator" in self.info.identity.lower() else "hardware"

    @property
    def largest_input(self) -> float:
        """The largest waveform that `max_output` allows, volts peak. Without a table, any."""
        return self._max_output * abs(self._gain) / self.excess

    def allow_for(self, gain: float) -> None:
        """From now on, refuse what this measured gain would take past `max_output`."""
        if gain > _GAIN_ERROR:
            self.excess = max(self.excess, gain)

    def check(self, waveforms: Iterable[Waveform]) -> None:
        """Raise `InputError` if any of these is unfit to put out. Nothing is contacted."""
        peak = 0.0
        for waveform in waveforms:
            check_waveform(waveform, self._info.most_points if self._info else math.inf)
            if (own := true_peak(waveform)) > peak:
                peak, between = own, isinstance(waveform, Arbitrary) and own > waveform.largest
        if peak > self.largest_input * (1 + _ROUNDING) and self.excess > 1:
            raise TooLarge(
                f"at a gain of {self.excess:.3g}, a signal of {peak:.4g} V would take the "
                f"generator to {self.excess * peak / abs(self._gain):.3g} V, and "
                f"generator.max_output is {self._max_output:g} V; check generator.load and "
                "generator.gain against the wiring"
            )
        if peak > self.largest_input * (1 + _ROUNDING):
            where = " between its samples" if between else ""
            needs = f", which needs {peak / abs(self._gain):.6g} V with a gain of {self._gain:g}"
            raise InputError(
                f"a signal reaches {peak:.6g} V{where} at the "
                f"board{needs if self._gain != 1 else ''}, but generator.max_output is "
                f"{self._max_output:g} V; lower the signal, or raise max_output if that is safe "
                "for the board"
            )

    def apply(self, waveform: Waveform) -> None:
        """Check the waveform, and put it out."""
        if not self._entered:
            raise RuntimeError("use a Drive in a `with` block, which switches it off again")
        self.check([waveform])
        self._generator.apply(waveform.scaled(1 / self._gain))

    def off(self) -> None:
        """Switch the outputs off. Raise `OutputStillOn` if that cannot be confirmed."""
        if not self._entered:
            return
        try:
            self._off_or_reconnect()
        except Exception as error:
            cause = str(error) or type(error).__name__
            raise OutputStillOn(f"{_ALARM} {self.info.identity}: {cause}") from error

    def __enter__(self) -> Self:
        if self._entered:
            raise RuntimeError("this Drive has been entered already")
        self._interrupts = Interrupts()
        try:
            self._interrupts.catch()
            self._info = self._generator.open()
            # For an interrupt that falls just before `__exit__` can hold it back.
            atexit.register(self._finish)
            self._entered = True
        except BaseException as error:
            self._finish()
            if isinstance(error, OutputStillOn):
                raise OutputStillOn(f"{_ALARM} {error}") from error
            raise
        return self

    def __exit__(self, _: object, error: BaseException | None, *__: object) -> None:
        self._finish()
        interrupt = error or (KeyboardInterrupt() if self._interrupts.missed else None)
        if isinstance(interrupt, KeyboardInterrupt):
            interrupt.add_note(WAS_OFF)
            if not error:
                raise interrupt

    def _finish(self) -> None:
        self._interrupts.held = True
        try:
            self.off()
        finally:
            self._entered = False
            atexit.unregister(self._finish)
            with suppress(Exception):  # it must not hide whether the outputs are off
                self._generator.close()
            self._interrupts.release()

    def _off_or_reconnect(self) -> None:
        try:
            self._generator.off()
        except OutputStillOn:
            raise  # the generator has done what it can
        except Exception:  # another driver's errors can be of any type
            with suppress(Exception):
                self._generator.close()
            self._generator.open()
            self._generator.off()
