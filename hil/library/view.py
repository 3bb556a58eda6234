"""Looking at a capture or a recording in the browser."""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import numpy as np

from core import InputError
from firmware_interface import ReadOptions
from hil.dashboard.store import SampleStore
from hil.lab.facts import Facts
from hil.library import arguments
from hil.library.arguments import BenchLike, CalibrationLike, CaptureLike, Progress, Setup
from hil.library.opened import OpenedCapture
from hil.storage.stored_results import read_results, results_named
from hil.stream.events import EventLog, Listener


class View:
    """What `view` returns. The page is served at `url` until `close`, or the end of a `with`."""

    def __init__(self, url: str, serving: ExitStack) -> None:
        self.url = url
        self.close = weakref.finalize(self, serving.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Open {self.url}"


def view(
    capture: CaptureLike,
    bench: BenchLike | None = None,
    *,
    calibration: CalibrationLike | None = None,
    self_calibrate: bool = False,
    options: ReadOptions | None = None,
    port: int | None = None,
    on_event: Listener | None = None,
    on_progress: Progress | None = None,
    thresholds: Sequence[float] | None = None,
    max_input: float | None = None,
    signal_mean: float | None = None,
    sample_rate: float | None = None,
) -> View:
    """Decode a capture and serve a page that shows it, as `sradc view` does. Keep the result.

    `port` is on loopback; by default 8080 or a free one. The other arguments are those of `decode`.
    The results half of a recording is shown as it is.

    Raises:
        InputError: An argument or a file was refused.
    """
    from hil.dashboard.viewer import Viewer  # aiohttp is slow to import

    paths, events = arguments.paths_in(capture), EventLog(on_event)
    with ExitStack() as stack:
        store = stack.enter_context(closing(SampleStore()))
        if len(paths) == 1 and (results := results_named(paths[0])):
            state = _stored(store, results)
        else:
            facts = Facts(thresholds, max_input, signal_mean, sample_rate)
            setup = arguments.set_up(capture, bench, calibration, options, facts)
            state = _decoded(store, setup, options, events, on_progress, self_calibrate)
        if not store.count:
            raise InputError(f"{state['file']['name']} holds no samples")
        store.finish()
        state["file"] |= {"count": store.count, "end": store.end, "suspect": store.suspect}
        viewer = Viewer(store, state | {"events": list(map(asdict, events.recent))}, port)
        stack.enter_context(viewer.running())
        return View(viewer.url, stack.pop_all())


def _decoded(
    store: SampleStore,
    setup: Setup,
    options: ReadOptions | None,
    events: EventLog,
    on_progress: Progress | None,
    self_calibrate: bool,
) -> dict[str, Any]:
    with closing(OpenedCapture(setup, options, events, self_calibrate=self_calibrate)) as opened:
        for block in opened.results(on_progress):
            store.add(block.result, block.raw.volts)
    meta, report = opened.settings.meta(), opened.run.monitor.summary()
    file = {"name": meta.device, "real": meta.real, "sample_rate": meta.sample_rate}
    return {"file": file, "meta": meta.model_dump(), "telemetry": report.model_dump()}


def _stored(store: SampleStore, path: Path) -> dict[str, Any]:
    is_real, rate = True, 1.0
    for block in read_results(path):
        store.add(block, np.empty((0, block.count)))
        is_real, rate = is_real and not np.nan_to_num(block.values.imag).any(), block.sample_rate
    return {"file": {"name": path.name, "real": is_real, "sample_rate": rate}}
