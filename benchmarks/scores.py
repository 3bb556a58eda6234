"""Scoring a result's p_wrong against the samples that are truly wrong."""

from dataclasses import dataclass

import numpy as np

SUREST = 1e-6  # no p_wrong is taken as nearer to 0 or 1, or one sample could cost without limit


@dataclass(frozen=True)
class Score:
    all_wrong: float  # share of the samples
    trusted: float  # share of the samples
    wrong: int  # among those
    expected: float  # their summed p_wrong
    log_loss: float  # nats a sample; least on average if p_wrong is the true probability

    @classmethod
    def of(cls, result, wrong, counted=True):
        """`wrong` and `counted` have a truth value for each sample."""
        counted = np.broadcast_to(counted, wrong.shape)
        trusted = counted & ~result.suspect
        p_wrong = np.clip(result.p_wrong.astype(float), SUREST, 1 - SUREST)
        return cls(
            all_wrong=float(wrong.mean()),
            trusted=float(np.mean(~result.suspect)),
            wrong=int(np.sum(wrong & trusted)),
            expected=float(result.p_wrong[trusted].sum()),
            log_loss=float(-np.log(np.where(wrong, p_wrong, 1 - p_wrong))[counted].mean()),
        )

    @property
    def is_honest(self):
        return self.wrong <= 3 * self.expected + 10

    def __str__(self):
        return (
            f"{self.all_wrong:.2g} wrong, {1 - self.trusted:.2%} suspect; of the rest {self.wrong} "
            f"wrong, {self.expected:.1f} expected{'' if self.is_honest else ' (DISHONEST)'}"
        )
