"""Decoding a stream: the one interface to the error model, the fault monitor and the tracker.

readings ─▶ each sample by itself ─▶ tracked in time ─▶ shifted to its level ─▶ results
     └────▶ for a circuit and a slow signal: each ADC's folds counted in time ─────┘
"""

from core.stream.compiling import compile_beam, compile_beside_beam, compile_tracker
from core.stream.decoder import STATE_CLASSES, StreamDecoder, StreamState
from core.stream.outcomes import FaultNotice, Outcome, Results, Sign, SignalNotice
from core.stream.settings import StreamSettings

__all__ = [
    "STATE_CLASSES",
    "FaultNotice",
    "Outcome",
    "Results",
    "Sign",
    "SignalNotice",
    "StreamDecoder",
    "StreamSettings",
    "StreamState",
    "compile_beam",
    "compile_beside_beam",
    "compile_tracker",
]
