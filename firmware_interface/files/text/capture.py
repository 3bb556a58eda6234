"""A text export as a capture."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median_high

import numpy as np

from core import InputError
from core.arrays import Floats
from firmware_interface.device import Cause, Gap, RawBlock
from firmware_interface.files.capture import BLOCK_ROWS, UNEVEN_NOTE, mode_note
from firmware_interface.files.simulated_steps import fixed_step, run_blocks
from firmware_interface.files.text import columns, irregular, settings
from firmware_interface.files.text.body import Body
from firmware_interface.files.text.clock import Clock, Slope, Steps, measure_steps
from firmware_interface.files.text.dialect import sample_lines
from firmware_interface.files.text.header import Title
from firmware_interface.files.text.layout import find_layout
from firmware_interface.files.text.source import Source, TextChunk
from firmware_interface.files.text.units import is_spice_trace, seconds_per, volts_per

_PRECISION = 1e-5
"""If the first rows give the interval less exactly than this, all the times are read for it."""
_FEW_ROWS = 10
"""A signal can rise evenly for fewer rows than this by chance."""
_ENVELOPE = re.compile(r"env(elope)?|peak.*|pdet.*", re.I)
_SMOOTHING = re.compile(r"aver\w{0,6}|avg|h(i|igh)?[- ]?res\w{0,7}|eres", re.I)


class TextCapture:
    """A table of samples in a text file. The options settle what the file leaves open."""

    def __init__(
        self,
        path: Path,
        *,
        separator: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        time_column: str | None = None,
        time_unit: str | None = None,
        unit: str | None = None,
        radix: str | None = None,
        skip_text: bool = False,
    ) -> None:
        if time_unit is not None and not seconds_per(time_unit):
            raise InputError(f"--time-unit {time_unit!r} is not one of s, ms, us, ns and ps.")
        if unit is not None and not volts_per(unit):
            raise InputError(f"--unit {unit!r} is not one of kV, V, mV, uV and nV.")
        self.path = path
        self.uneven = False
        self._skip_text = skip_text
        self.progress = 0.0
        self._source = source = Source(path, encoding)
        self._table, self._header, self.notes = find_layout(source, separator, decimal, radix)
        self._titles = self._header.titles
        head = self._read_head()
        axes = self._find_axes(head, time_column)
        self._time = axes[0] if axes else None
        self._inputs = [column for column in head if column not in axes]
        if not self._inputs:
            raise source.error("has no column of samples beside its times. Check --time-column")
        samples = [head[column] for column in self._inputs]
        if not unit and (unit := columns.implied_unit(self._header, samples)):
            self._note(f"The values are taken as {unit}, as on a Hantek scope: see --unit.")
        self.channels, self._scales, self.named = columns.name_channels(
            self._header, self._inputs, head, unit, self._table.bases
        )
        self._check_mode(head)
        if all(c.unit is None for c in self.channels) and columns.look_like_codes(samples):
            self._note("The values are whole numbers with no unit: codes need --volts-per-code.")
        self._check_encoding(is_guess=encoding is None)
        self._step = self._jitter = 0.0
        self._seconds_per_unit: float | None = None
        self.sample_interval = self._stated_interval()
        if self._time is not None:
            self._read_time_base(self._time, head[self._time], time_unit)
        self.start_time = self._header.settings.start()
        if self._time is not None and self._seconds_per_unit:
            self.start_time = float(head[self._time][0]) * self._seconds_per_unit

    def blocks(self) -> Iterator[RawBlock]:
        """Yield every row from the start."""
        self.progress = 0.0
        if self.uneven:
            yield from run_blocks(self.points())
            return
        clock = Clock(self._step, self._jitter)
        timed = [] if self._time is None else [self._time]
        for values in self._without_blank_rows(self._read([*timed, *self._inputs])):
            jumps = dict(clock.jumps(values[0])) if self._step else {}
            volts = values[len(timed) :]
            if (self._scales != 1).any():
                volts *= self._scales[:, None]
            starts = sorted({*range(0, volts.shape[1], BLOCK_ROWS), *jumps})
            for start, stop in zip(starts, [*starts[1:], None], strict=True):
                gaps = (Gap(Cause.CAPTURE, jumps[start]),) if start in jumps else ()
                yield RawBlock(volts[:, start:stop], gaps=gaps)
        self.progress = 1.0

    def points(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield (n,) seconds and (channels, n) volts, unless samples are missing between them."""
        if self._time is None or self._seconds_per_unit is None:
            raise self._source.error(
                "has no column of times. Give --time-column and --time-unit, or no --resample"
            )
        clock = Clock(self._step, self._jitter)
        for values in self._without_blank_rows(self._read([self._time, *self._inputs])):
            if not np.isfinite(values[0]).all():
                raise self._source.error("has a row with no time. Correct or remove it")
            if self._step and any(count for _, count in clock.jumps(values[0])):
                raise self._source.error(
                    "has even steps with samples missing, which --resample would fill in"
                )
            yield values[0] * self._seconds_per_unit, values[1:] * self._scales[:, None]
        self.progress = 1.0

    def _check_mode(self, head: dict[int, Floats]) -> None:
        modes = self._header.settings.row(settings.ACQUISITION)[1:]
        for mode in filter(_SMOOTHING.fullmatch, modes):
            self._note(mode_note(mode.lower()))
        is_stated = any(map(_ENVELOPE.fullmatch, modes)) or columns.are_extremes(self.channels)
        if is_stated or (
            self._time is not None
            and irregular.is_envelope(head[self._time], [head[c] for c in self._inputs])
        ):
            raise self._source.error(
                "was taken in peak detect (envelope) mode: it holds minima and maxima, "
                "not samples. Set the scope to sample mode and capture again"
            )

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _read(self, wanted: Sequence[int], chunk: TextChunk | None = None) -> Iterator[Floats]:
        body = Body(
            self._source, self._table, self._header, wanted, self._known, skip_text=self._skip_text
        )
        chunks = [chunk] if chunk else self._source.chunks(self._table.start)
        for values, self.progress in body.read(chunks):
            yield values
        for kind, note in body.notes.items():
            # Text at the end of the first rows need not be at the end of the file.
            if kind != "end" or not chunk or self._source.is_whole_in_head:
                self._note(note)
        if line := self._source.spectrum_line:
            self._note(f"The second table, from line {line} on, is in hertz and is left out.")
        self.progress = 0.0

    def _without_blank_rows(self, chunks: Iterator[Floats]) -> Iterator[Floats]:
        """Drop rows of empty cells, but keep those between samples if no times mark the place."""
        held = 0
        for values in chunks:
            is_blank = np.isnan(values[0])
            if is_blank.any():
                is_blank = np.isnan(values).all(axis=0)
            if self._time is not None:
                values = values[:, ~is_blank] if is_blank.any() else values
            elif is_blank.all():
                held += len(is_blank)
                continue
            else:
                for start in range(0, held, BLOCK_ROWS):
                    yield np.full((len(values), min(BLOCK_ROWS, held - start)), np.nan)
                held = int(np.argmin(is_blank[::-1]))
                values = values[:, : len(is_blank) - held]
            if values.size:
                yield values
        if held:
            self._note(f"The last {held} rows hold no values and are not counted as samples.")

    def _read_head(self) -> dict[int, Floats]:
        """Read the first rows of each column that holds numbers anywhere."""
        table, lines = self._table, self._source.head[self._table.start :]
        width = median_high(len(table.dialect.cells(line)) for line in sample_lines(lines))
        every = {*range(table.left, max(width, table.numeric[-1] + 1)), *self._titles}
        self._known = every | set(range(table.left))
        companions = {c for c, title in self._titles.items() if columns.is_companion(title)}
        companions |= table.hidden
        for column in () if table.left else sorted(table.textual - companions):
            name = self._titles.get(column, Title()).name or column + 1
            if is_spice_trace(str(name)):
                raise self._source.error(f"{name} is not real numbers. Export a transient analysis")
            self._note(f"Column {name} holds text, and is read neither as samples nor as times.")
        # Settings that stand left of the table stand between its channels too.
        wanted = list(table.numeric) if table.left else sorted(every - table.textual - companions)
        if not wanted:
            raise self._source.error("has no column of samples. Export the analog channels")
        chunk = TextChunk("\n".join(lines) + "\n", table.start + 1, 0.0)
        (values,) = self._read(wanted, chunk)
        head = dict(zip(wanted, values[:, ~np.isnan(values).all(axis=0)], strict=True))
        empty = {column for column in wanted if np.isnan(head[column]).all()}
        if late := [c for c in empty if c in self._titles and not self._titles[c].is_time]:
            for values in self._read(late):
                empty -= {c for c, row in zip(late, values, strict=True) if not np.isnan(row).all()}
                if empty.isdisjoint(late):
                    break
        self._known -= empty - set(self._titles)
        return {column: head[column] for column in wanted if column not in empty}

    def _find_axes(self, head: dict[int, Floats], choice: str | None) -> list[int]:
        if choice is not None and choice.lower() == "none":
            return []
        axes = columns.find_axes(self._titles, head)
        if choice is not None:
            chosen = columns.chosen_time_column(self._source, self._titles, list(head), choice)
            return [chosen, *(axis for axis in axes if axis in self._titles or axis < chosen)]
        first = next(iter(head), 0)
        if not axes and len(head) > 1 and not self._titles and columns.is_steady(head[first]):
            self._note(
                f"Column {first + 1} mostly rises, but is taken as a channel. "
                f"If it holds the times, give --time-column {first + 1}."
            )
        for axis in axes:
            title = self._titles.get(axis, Title())
            if not (title.is_time or title.is_index):
                few = f" for {len(head[axis])} rows" if len(head[axis]) < _FEW_ROWS else ""
                self._note(
                    f"Column {axis + 1} rises{few}, so it is taken as times or row numbers. "
                    "If it is a channel, give --time-column none."
                )
        return axes

    def _check_encoding(self, *, is_guess: bool) -> None:
        texts = [text for t in self._titles.values() for text in (t.name, t.unit or "")]
        for text in texts:
            if is_guess and self._source.encoding == "cp1252" and not text.isascii():
                self._note(f"{text!r} was read as Windows-1252. If it is wrong, give --encoding.")

    def _stated_interval(self) -> float | None:
        stated = self._header.settings.intervals(self._inputs)
        if stated and not math.isclose(min(stated), max(stated), rel_tol=1e-4):
            raise self._source.error(
                f"has channels sampled every {min(stated):g} s and every {max(stated):g} s. "
                "Export them at one rate"
            )
        return stated[0] if stated else None

    def _read_time_base(self, column: int, times: Floats, time_unit: str | None) -> None:
        """Set the step of the column, and from it the sample interval."""
        title, stated = self._titles.get(column, Title()), self.sample_interval
        scale = seconds_per(time_unit or title.unit)
        if scale is None and columns.counts_rows(times):
            self._step = 1.0
            if stated is None and title.is_time and not title.is_index:
                self._note(
                    f"{title.name} rises in steps of 1, so it is taken as row numbers. If it is a "
                    "time, give --time-unit."
                )
            return
        if scale is None and title.unit:
            raise self._source.error(
                f"the unit of {title.name}, {title.unit!r}, is not known. "
                "Give --time-unit, or --encoding if it is garbled"
            )
        steps = measure_steps(times)
        if self._is_uneven(column, times, steps):
            if not irregular.only_restarts(times):
                raise self._source.error(
                    f"the times in column {column + 1} go back and forth, not up in even steps. "
                    "Give --time-column another column or none"
                )
            self.uneven, self.sample_interval, self._seconds_per_unit = True, None, scale or 1.0
            self._note(UNEVEN_NOTE)
            return
        if scale is None and title.is_index:
            self._step = steps.interval
            return
        step, run = steps.interval, steps.run
        error = steps.rounding + 2 * steps.jitter
        if stated is None and not steps.is_exact and error >= _PRECISION * step * run:
            slope = Slope(Clock(step, steps.jitter))
            for values in self._read([column]):
                slope.add(values[0])
            step = max(slope.interval, 0.0)
        if scale is None:
            scale = _implied_scale(stated, step)
            if stated is None and step >= 1e-2:
                self._note("The times have no unit and are taken as seconds: see --time-unit.")
        self._step, self._jitter, self._seconds_per_unit = step, steps.jitter, scale
        # A stated rate is often rounded, so it gives way to times that step exactly.
        is_surer = steps.is_exact and not self._header.settings.row(settings.INTERVAL)
        doubt = 1e-9 * step + (0 if is_surer else 2 * error / run)
        if stated and (not step or abs(stated / scale - step) <= doubt):
            self._step = stated / scale
        elif step:
            self.sample_interval = float(f"{step * scale:.12g}")
            if stated and not math.isclose(stated, step * scale, rel_tol=1e-3):
                self._note(
                    f"The header gives an interval of {stated:g} s, but the times, "
                    f"which are used, give {step * scale:g} s."
                )

    def _is_uneven(self, column: int, times: Floats, steps: Steps) -> bool:
        if not any(is_spice_trace(channel.name) for channel in self.channels):
            return irregular.is_uneven(times, steps)
        # A simulator loses no point, and may keep to one step for long before it changes.
        # Times such as 1e-6 and 3e-6 are exact, though they look rounded to a whole step.
        rounding = steps.rounding if steps.rounding < steps.interval / 4 else 0.0
        return len(times) > 1 and not fixed_step((v[0] for v in self._read([column])), rounding)


def _implied_scale(stated: float | None, step: float) -> float:
    """The unit in which a step agrees with the stated interval, or else seconds."""
    scales = (1e-3, 1e-6, 1e-9) if stated else ()
    return next((s for s in scales if math.isclose(step * s, stated or 0, rel_tol=0.01)), 1.0)
