"""A board's test for pytest. Put your own bench file in BENCH."""

from pathlib import Path

import sradc

BENCH = Path(__file__).with_name("real-signal.toml")
STEP = {
    "stimulus": "tone",
    "peak": [0.3, 0.6],
    "frequency": ["1 kHz", "7 kHz"],
    "limits": {"sinad_db": {"min": 40}, "wrong": {"max": 0}},
}


def test_the_board(tmp_path):
    report = sradc.verify({"step": [STEP]}, BENCH, output=tmp_path)
    assert report.passed, report
