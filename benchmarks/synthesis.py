"""The size of the exported decoder on a Xilinx 7-series FPGA, by Yosys."""

import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import sradc

_TWO = {"adc": [{"input": "CH1", "threshold": 0.18}, {"input": "CH2", "threshold": 0.24}]}
_THREE = {
    "scale": 0.1,
    "pair": [
        {"modulus": modulus, "inputs": [f"I{n}", f"Q{n}"]}
        for n, modulus in enumerate(["4+5i", "4-5i", "7"])
    ],
}
BENCHES = {"two channels": (_TWO, 1.25e-4), "three pairs": (_THREE, 2e-4)}
_CELLS = {"LUTs": "LUT", "shift registers": "SRL", "flip-flops": "FD", "DSP slices": "DSP"}
_SCRIPT = (
    "read_verilog sradc_decoder.v; synth_xilinx -family xc7 -flatten; check -assert; "
    "tee -o cells.json stat -json"
)


def synthesised(
    yosys: str, bench: dict[str, Any], volts_per_code: float, folder: Path
) -> dict[str, float]:
    made = sradc.export(bench, bits=12, volts_per_code=volts_per_code, output=folder)
    subprocess.run([yosys, "-q", "-p", _SCRIPT], cwd=folder, check=True, capture_output=True)
    cells = json.loads((folder / "cells.json").read_text())["design"]["num_cells_by_type"]
    size = {
        label: sum(count for cell, count in cells.items() if cell.startswith(prefix))
        for label, prefix in _CELLS.items()
    }
    return size | {"cycles": made.latency, "codes of error": round(made.rounding_error, 2)}


if __name__ == "__main__":
    for name, case in BENCHES.items():
        with tempfile.TemporaryDirectory() as scratch:
            found = synthesised("yosys", *case, Path(scratch))
        print(f"{name}: {', '.join(f'{count:,} {label}' for label, count in found.items())}")
