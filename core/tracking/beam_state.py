"""The records that hold a beam of tracks, and the children that compete for a place in it."""

from enum import IntEnum

import numpy as np

from core.arrays import WINDOW
from core.tracking.candidates import BURSTS, CANDIDATES, SAMPLE
from core.tracking.signal_model import ORDER
from core.tracking.tracks import COLUMNS

WIDEST = 512
"""The most tracks in a beam."""

NARROW = 16
"""The tracks in a beam that has a lock. Only so few are merged, and checked for overflow."""

MOST_INSIDE = 1 << 16
"""The most samples inside the range that count against those outside."""


class ChildKind(IntEnum):
    """How a child extends its parent."""

    READ = 0
    SKIP = 1
    JUMP = 2


class BeamStatus(IntEnum):
    """Why the kernel has stopped."""

    FOLLOWING = 0
    STRAINED = 1
    """The errors are well above what the signal model expects."""
    LOST = 2
    """It has lost the lock."""


CHILD = np.dtype(
    [
        ("weight", "f8"),
        ("value", "c16"),
        ("aside", "i8"),
        ("parent", "i4"),  # its slot
        ("slot", "i4"),
        ("kind", "i4"),
    ],
    align=True,
)

BEAM = np.dtype(
    [
        ("width", "i8"),
        ("lag", "i8"),  # samples that may stay open at the end of a window
        ("alive", "i8"),
        ("slots", "i4", WIDEST),  # of the tracks that are alive, the likeliest first
        ("column", "i8"),  # of the next sample
        ("first", "i8"),  # the first column that is still open
        ("overflow", "f4", COLUMNS),  # the share of the posterior for which there was no room
        ("status", "i8"),
        # The lock:
        (
            "evidence",
            "f8",
        ),  # the likelihood ratio against unrelated samples, without `log_evidence`
        ("log_evidence", "f8"),
        ("lock", "f8"),  # the same ratio, less a toll, since it was last at its highest
        ("since_firm", "i8"),  # the samples since then
        ("least_lock", "f8"),  # below this it is lost
        ("slip_limit", "f8"),  # and after a sample with a higher chance of a slip
        ("strain", "f8"),  # the likeliest track's spread, summed over the window
        ("work", "i8"),  # the number of children that have been weighed
        # The range:
        ("inside", "i8"),  # samples inside it, less those outside
        ("peak", "f8"),  # volts: the furthest that the input has gone beyond it, or 0
        # Room to work in:
        ("children", "i8"),
        ("bar", "f8"),  # the weight that a child needs
        ("total", "f8"),  # that of all children, kept or not
        ("sample", SAMPLE),
        ("found", CANDIDATES),
        ("no_bursts", BURSTS),
        ("is_taken", "u1", WIDEST),
        ("line", "f4", 2 * (ORDER + WINDOW)),
        ("errors", "f4", 2 * WINDOW),
    ],
    align=True,
)
