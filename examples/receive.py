"""Print the level of a bench's signal, block by block: `python receive.py demo`."""

import sys

import numpy as np

import sradc

with sradc.Client(*sys.argv[1:]) as client:
    for block in client:
        for gap in block.gaps:
            print(f"gap of {gap.count or 'unknown length'} ({gap.cause})")
        trusted = block.values[~block.suspect]
        if len(trusted):
            print(f"{block.first_sample:>12}  {np.sqrt(np.mean(np.abs(trusted) ** 2)):.3f} V rms")
