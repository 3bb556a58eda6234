"""The bench file: what is connected, how, and where the results go."""

from hil.bench.loading import load_bench, parse_bench
from hil.bench.model import Bench

__all__ = ["Bench", "load_bench", "parse_bench"]
