"""Making a capture with the simulator."""

import threading
from collections.abc import Callable
from contextlib import ExitStack, closing

import numpy as np

from core import InputError
from firmware_interface import RawBlock
from hil.bench.devices import simulator_for
from hil.bench.run_settings import RunSettings
from hil.library import arguments
from hil.library.arguments import BenchLike, PathLike, Progress, StimulusLike
from hil.library.capture import Capture
from hil.storage.inputs import stimulus_of
from hil.storage.outputs import claimed
from hil.storage.staging import staged
from hil.storage.writers import NpyFile, output_files, raw_writer
from hil.stream.acquisition import first_samples

_DEFAULT_SAMPLES = 100_000


def simulate(
    bench: BenchLike,
    samples: int | None = None,
    *,
    duration: float | None = None,
    stimulus: StimulusLike | None = None,
    output: PathLike | None = None,
    truth: PathLike | None = None,
    force: bool = False,
    keep: bool = True,
    on_progress: Progress | None = None,
) -> Capture:
    """Simulate a bench's ADCs, as `sradc simulate` does.

    Args:
        bench: As for `decode`. It plays its simulated source, or else a tone.
        samples: How many. Default: the whole of a stimulus file or array, or 100,000.
        duration: Seconds, in place of `samples`.
        stimulus: In place of the source's: an array of volts, a .npy file of them, a function
            from an array of seconds to volts, or a name. A `peak` in the source scales it.
        output: Also write the readings to this .npy, .csv or .sigmf-meta file.
        truth: Also write the input itself to this .npy file.
        force: Replace files that exist.
        keep: If false, the capture's arrays are empty, and memory stays flat.
        on_progress: Called with the share that is done, 0 to 1.

    Raises:
        InputError: An argument or the bench was refused. Nothing has been written.
    """
    read = {"the bench file": arguments.files_in(bench)}
    bench = arguments.playing(arguments.as_bench(bench), stimulus)
    read["the stimulus"] = stimulus_of(bench)
    read["the calibration"] = arguments.files_in(bench.calibration)
    output, truth = arguments.optional_path(output), arguments.optional_path(truth)
    if samples is not None and duration is not None:
        raise InputError("give --samples or --duration, not both")
    arguments.check_duration(duration)
    written = (output_files(output, raw=True) if output else []) + ([truth] if truth else [])
    simulator = simulator_for(bench)
    simulator.realtime = False
    settings = RunSettings(bench, simulator.open(), simulator.sample_rate)
    if duration is not None:
        samples = settings.samples_in(duration) or 1
    elif samples is None:
        samples = simulator.stimulus.length or _DEFAULT_SAMPLES
    arguments.check_count("samples", samples, 1)

    kept, done = [simulator.take(0)], 0
    sinks: list[Callable[[RawBlock], None]] = [kept.append] if keep else []
    with claimed(written, read, force=force), ExitStack() as stack:
        if output:
            draft = stack.enter_context(staged(output))
            writer = raw_writer(
                draft, bench.all_inputs, settings.sample_rate, settings.provenance()
            )
            sinks.append(stack.enter_context(closing(writer)).write)
        if truth:
            file = stack.enter_context(closing(NpyFile(stack.enter_context(staged(truth)), "<c16")))
            sinks.append(lambda block: file.append(np.asarray(block.truth)))
        for block in first_samples(simulator.blocks(threading.Event()), int(samples)):
            for sink in sinks:
                sink(block)
            done += block.count
            if on_progress:
                on_progress(done / samples)
    whole = RawBlock.join(kept)
    return Capture(whole.volts, settings.sample_rate, whole.truth, settings.info.identity, done)
