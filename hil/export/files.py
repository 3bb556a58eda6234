"""The files of an export, filled in from templates."""

import io
import re
from collections.abc import Iterable, Sequence
from importlib.resources import files
from string import Template
from textwrap import wrap

import numpy as np

from core.arrays import Array
from core.integer.decoder import IntegerDecoder
from hil.export.software import c_statements, python_statements
from hil.export.verilog import VerilogPipeline

_TEMPLATES = (
    "sradc_decoder.h",
    "sradc_decoder.c",
    "sradc_decoder_test.c",
    "sradc_decoder.v",
    "sradc_decoder_tb.v",
    "sradc_decoder.py",
)
FILES = (*_TEMPLATES, "sradc_vectors.txt")


class _Template(Template):
    delimiter = "@"  # Verilog has its own use for the dollar


def latency_of(decoder: IntegerDecoder) -> int:
    """Clock cycles, in Verilog."""
    return VerilogPipeline(decoder.words, [*decoder.values, decoder.disagree]).latency


def texts(
    decoder: IntegerDecoder, about: Sequence[str], volts_per_code: float, codes: Array
) -> dict[str, str]:
    """Each of the `FILES`. They begin with the sentences `about`, and (ADCs, n) codes test them."""
    # The bench's names are users' text, which must not end a comment or steer a tool.
    lines = [
        line
        for each in about
        for line in wrap(re.sub(r"[^\w .,;:+()-]", "_", each, flags=re.ASCII), 96)
    ]
    inputs, values = [word.name for word in decoder.inputs], decoder.values
    keys = {
        "about": _lines(f" * {line}" for line in lines),
        "python_about": _lines(lines),
        "adcs": len(inputs),
        "axes": len(values),
        "bits": decoder.inputs[0].bits,
        "volts_per_code": repr(float(volts_per_code)),
        "volts_per_unit": repr(float(decoder.volts_per_unit)),
        "vectors": codes.shape[1],
        "c_inputs": _lines(
            f"    const int32_t {x} = fitted(codes[{n}]);" for n, x in enumerate(inputs)
        ),
        "c_body": c_statements(decoder.words),
        "c_outputs": _lines(f"    value[{n}] = (int32_t){x.name};" for n, x in enumerate(values)),
        "c_outside": "\n        || ".join(f"{x} != codes[{n}]" for n, x in enumerate(inputs)),
        "python_inputs": ", ".join(inputs),
        "python_body": python_statements(decoder.words),
        "python_outputs": ", ".join(word.name for word in values),
        **_verilog_keys(decoder),
    }
    folder, table = files("hil.export") / "templates", io.StringIO()
    np.savetxt(table, np.vstack([codes, *decoder.decode(codes)]).T, "%d")
    filled = (
        _Template((folder / f"{name}.txt").read_text("utf-8")).substitute(keys)
        for name in _TEMPLATES
    )
    return dict(zip(FILES, [*filled, table.getvalue()], strict=True))


def _verilog_keys(decoder: IntegerDecoder) -> dict[str, object]:
    pipeline = VerilogPipeline(decoder.words, [*decoder.values, decoder.disagree])
    bits = max(word.bits for word in decoder.values)
    ports = ["value"] if len(decoder.values) == 1 else ["value_i", "value_q"]
    results = {
        port: pipeline.output(word, bits) for port, word in zip(ports, decoder.values, strict=True)
    }
    results["out_disagree"] = pipeline.output(decoder.disagree, 1)
    connections = [f".{word.name}(code[{n}])" for n, word in enumerate(decoder.inputs)]
    connections += [f".{port}(value[{n}])" for n, port in enumerate(ports)]
    return {
        "latency": pipeline.latency,
        "value_bits": bits,
        "v_inputs": _lines(
            f"    input  wire signed [{w.bits - 1}:0] {w.name}," for w in decoder.inputs
        ),
        "v_outputs": _lines(f"    output wire signed [{bits - 1}:0] {port}," for port in ports),
        "v_body": pipeline.body(),
        "v_assignments": _lines(f"    assign {port} = {text};" for port, text in results.items()),
        "v_connections": _lines(f"        {each}," for each in connections),
    }


def _lines(lines: Iterable[str]) -> str:
    return "\n".join(lines)
