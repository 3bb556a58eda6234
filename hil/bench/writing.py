"""Writing a bench file."""

import json
from collections.abc import Mapping, Sequence

from hil.formatting import si

_REMARKS = {
    "max_input": "the largest input; a lower one can tolerate more noise",
    "bandwidth": "the signal lies within +/- this",
    "self_calibrate": "learn the exact steps and offsets from the signal",
    "reference": "sees the signal unfolded; results are compared with it",
    "threshold": "folds at +/- this",
    "sigma": "noise, rms",
}


def volts_text(volts: float) -> str:
    """A voltage as a bench file can have it, with every digit that matters."""
    return si(volts, "V", 12).replace("µ", "u")


def bench_text(
    keys: Mapping[str, object],
    adcs: Sequence[Mapping[str, object]],
    source: Mapping[str, object] | None,
    table: str = "adc",
) -> str:
    """A bench file with these top-level keys, `[[adc]]` or `[[pair]]` tables, and `[source]`."""
    tables = [
        _lines({"version": 1, "name": "bench1", **keys}),
        *(f"[[{table}]]\n{_lines(adc)}" for adc in adcs),
        *([f"[source]\n{_lines(source)}"] if source else []),
    ]
    return "\n".join(tables)


def _lines(table: Mapping[str, object]) -> str:
    lines = ""
    for key, value in table.items():
        if value is not None:
            # JSON's strings, numbers and lists are TOML's too, apart from this one character.
            line = f"{key} = {json.dumps(value, ensure_ascii=False)}".replace("\x7f", "\\u007f")
            lines += f"{line:<24} # {_REMARKS[key]}\n" if key in _REMARKS else f"{line}\n"
    return lines
