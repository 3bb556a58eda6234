"""The fold counts of a signal that is too fast to count them in time, from each sample alone."""

from dataclasses import replace

import numpy as np

from core.adcs import OUTLIER_KINDS, Calibration
from core.arrays import Array, Floats
from core.decoding.rules import Rules
from core.trust.error_model import ErrorModel
from core.trust.sample_decoder import SampleDecoder

_GLITCHES = 0.02  # of each ADC's readings; the counts hardly depend on it


class SampleLevels:
    """Decodes with the mean steps, for which the levels' deviations are so much more noise."""

    def __init__(self, adcs: Calibration, rules: Rules) -> None:
        self.adcs = adcs
        sigma = np.hypot(adcs.sigma, [circuit.deviations.std() for circuit in adcs.circuits])
        outliers = np.zeros((len(sigma), OUTLIER_KINDS))
        outliers[:, -1] = _GLITCHES
        self._decoder = SampleDecoder(
            ErrorModel(replace(adcs, sigma=sigma, outliers=outliers)), rules
        )

    def counts(self, volts: Floats, *, search: bool = True) -> Array:
        """For (ADCs, n) readings. With `search`, one that is a glitch does not mislead the rest."""
        adcs, decoder = self.adcs, self._decoder
        estimates = decoder.estimates(decoder.decode(volts), None)
        if search:
            decoder.search(volts, estimates)
        away = adcs.parts_of(estimates.values) + adcs.offset[:, None] - volts
        counts: Array = np.rint(np.nan_to_num(away / adcs.fold_step[:, None])).astype(int)
        return counts

    def evened(self, volts: Floats) -> Floats:
        """The readings that ADCs with even steps would have given."""
        if not any(circuit.deviations.any() for circuit in self.adcs.circuits):
            return volts
        rows = zip(self.adcs.circuits, self.counts(volts), strict=True)
        evened: Floats = volts + np.array([each.deviation_at(counts) for each, counts in rows])
        return evened
