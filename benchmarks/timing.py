"""Timing that the benchmarks share."""

import time
from collections.abc import Callable


def best_seconds(rounds: int = 9, **jobs: Callable[[], object]) -> dict[str, float]:
    """Return each job's shortest time. They take turns, so a busy spell slows them all."""
    best = dict.fromkeys(jobs, float("inf"))
    for _ in range(rounds):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def verdict(ratio: float, target: float | None) -> str:
    """Show a ratio beside its target."""
    if target is None:
        return f"{ratio:.3g}"
    return f"{ratio:.3g} (target {target:g}: {'met' if ratio >= target else 'MISSED'})"
