"""The order in which any generator is set, read back, and switched on and off."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

from core import InputError
from firmware_interface.device import DeviceError
from firmware_interface.generator import GeneratorInfo, OutputStillOn, Waveform, check_waveform
from firmware_interface.visa.generators.dialect import GeneratorDialect
from firmware_interface.visa.generators.keysight import KeysightGenerator
from firmware_interface.visa.generators.rigol import RigolGenerator
from firmware_interface.visa.generators.settings import Setting, setting_for
from firmware_interface.visa.generators.siglent import SiglentGenerator
from firmware_interface.visa.generators.tektronix import TektronixGenerator
from firmware_interface.visa.link import Link

DIALECTS: dict[str, type[GeneratorDialect]] = {
    "keysight": KeysightGenerator,
    "rigol": RigolGenerator,
    "tektronix": TektronixGenerator,
    "siglent": SiglentGenerator,
}
_CHANNELS = (1, 2)


class VisaGenerator:
    """An instrument as a `Generator`. It switches only the outputs that it is given.

    Args:
        resource: Its VISA name.
        channels: One for a real signal, or those for I and Q.
        load: What the voltages are meant for, ohms.
        dialect: One of `DIALECTS`. Default: chosen from `*IDN?`.
        backend: The pyvisa back end.
        timeout: Seconds to wait for a reply.
        reset: Whether to start from the maker's defaults, unless another output is on.
    """

    def __init__(
        self,
        resource: str,
        channels: Sequence[int] = (1,),
        *,
        load: float = math.inf,
        dialect: str | None = None,
        backend: str = "@py",
        timeout: float = 5.0,
        reset: bool = True,
    ) -> None:
        if dialect not in (None, *DIALECTS):
            raise InputError(f"there is no dialect {dialect!r}; choose {', '.join(DIALECTS)}")
        self._resource, self._channels, self._load = resource, channels, load
        self._dialect_name, self._backend, self._timeout = dialect, backend, timeout
        self._may_reset = reset
        self._dialect: GeneratorDialect | None = None
        self._in_step = False  # whether every query so far has had its whole reply

    def open(self) -> GeneratorInfo:
        """Connect, switch the outputs off, and reset the settings."""
        self.close()
        link = Link(self._resource, self._backend, self._timeout, None)
        try:
            identity = link.identify(self._timeout)
            dialect = self._recognise(link, identity)
            for channel in self._channels:
                if dialect.is_on(channel) is None:
                    raise InputError(
                        f"{link.address} is {identity[:100]!r}, which does not answer for channel "
                        f"{channel}; check the generator's channels and dialect"
                    )
            self._dialect, self._in_step = dialect, True
            self.off()
            warnings = [*_unlisted(dialect, identity), *self._reset(dialect)]
        except BaseException:
            self._dialect = None
            link.close()
            raise
        return GeneratorInfo(
            identity[:200], dialect.most_points, dialect.highest_rate, tuple(warnings)
        )

    def apply(self, waveform: Waveform) -> None:
        """Set the waveform with the outputs off, and switch on only once it has been read back."""
        dialect = self._opened()
        check_waveform(waveform, dialect.most_points)
        settings = [setting_for(waveform, part) for part in range(len(self._channels))]
        self.off()
        self._in_step = False
        try:
            self._set(dialect, settings)
            self._confirm(dialect, settings, on=False)
            for channel in self._channels:
                dialect.switch(channel, on=True)
            if sum(setting.shape != "dc" for setting in settings) > 1:
                dialect.align(settings)
            self._confirm(dialect, settings, on=True)
        except DeviceError:
            self.off()
            raise
        self._in_step = True

    def off(self) -> None:
        """Switch the outputs off and read that back, if need be over a new connection."""
        dialect = self._opened()
        was_in_step, self._in_step = self._in_step, False
        try:
            with suppress(DeviceError):
                self._send_off(dialect)  # a command gets through even if replies are out of step
                if was_in_step:
                    self._confirm_off(dialect)
                    return
            dialect.link.reconnect()
            self._send_off(dialect)
            dialect.link.check_identity()
            self._confirm_off(dialect)
        except DeviceError as error:
            raise OutputStillOn(f"it did not confirm that its outputs are off: {error}") from None

    def close(self) -> None:
        """Close the connection. The outputs stay as they are."""
        dialect, self._dialect = self._dialect, None
        if dialect:
            dialect.link.close()

    def _opened(self) -> GeneratorDialect:
        if self._dialect is None:
            raise DeviceError(f"{self._resource}: the generator is not open")
        return self._dialect

    def _recognise(self, link: Link, identity: str) -> GeneratorDialect:
        maker, model, *_ = [*identity.upper().replace(" ", "").split(","), ""]
        if self._dialect_name:
            return DIALECTS[self._dialect_name](link, model, self._channels)
        for kind in DIALECTS.values():
            if re.match(kind.family, model) and any(word in maker for word in kind.makers):
                for pattern, reason in kind.different.items():
                    if re.fullmatch(pattern, model):
                        raise InputError(
                            f"{link.address} is {identity[:100]!r}, which sradc cannot drive: "
                            f"{reason}. From Python, `generator=` takes a driver of your own"
                        )
                return kind(link, model, self._channels)
        raise InputError(
            f"{link.address} is {identity[:100]!r}, which is not a known generator; check the "
            f"resource, or set dialect to its command set: {', '.join(DIALECTS)}"
        )

    def _reset(self, dialect: GeneratorDialect) -> list[str]:
        """Undo whatever an earlier user has left, or return a warning."""
        if not self._may_reset:
            return []
        for other in _CHANNELS:
            if other not in self._channels and dialect.is_on(other):
                return [
                    f"the generator was not reset, as that would switch off its channel {other}; "
                    "only the functions that sradc knows are switched off"
                ]
        dialect.reset()
        self.off()  # a default need not be off
        return []

    def _send_off(self, dialect: GeneratorDialect) -> None:
        for channel in self._channels:
            dialect.switch(channel, on=False)

    def _confirm_off(self, dialect: GeneratorDialect) -> None:
        for channel in self._channels:
            dialect.confirm_switch(channel, on=False)
        self._in_step = True

    def _set(self, dialect: GeneratorDialect, settings: list[Setting]) -> None:
        for channel in self._channels:
            dialect.make_plain(channel)
        dialect.wait()
        for channel in self._channels:
            dialect.confirm_plain(channel)
        dialect.link.write("*CLS")  # a model that lacks one of those modes has queued an error
        for channel, setting in zip(self._channels, settings, strict=True):
            dialect.set_load(channel, self._load)  # first, since it rescales the stored levels
            dialect.set_waveform(channel, setting)

    def _confirm(self, dialect: GeneratorDialect, settings: list[Setting], *, on: bool) -> None:
        dialect.wait()
        errors = dialect.errors()
        for channel, setting in zip(self._channels, settings, strict=True):
            dialect.confirm_load(channel, self._load)
            dialect.confirm_waveform(channel, setting)
            dialect.confirm_switch(channel, on=on)
        if errors:  # last, because a value that reads back wrong says more
            raise dialect.link.error("setting the waveform", f"it reports {'; '.join(errors)}")


def _unlisted(dialect: GeneratorDialect, identity: str) -> list[str]:
    if re.fullmatch(dialect.listed, dialect.model):
        return []
    maker = type(dialect).__name__.removesuffix("Generator")
    return [
        f"{identity[:100]!r} is not among the models that the {maker} commands "
        "were written for; check its output on a scope before you connect a board"
    ]
