"""Using the neighbouring samples of an oversampled signal.

docs/oversampling.md describes the behaviour. Start reading at `repair` or at `follower`.

Terms used in this package:
    period: A difference of two inputs that give the same readings: one whole range.
    copy: A value plus a whole number of periods.
    hint: A sample's value from its own readings alone. It may be the wrong copy.
    level: The whole number of periods that must be added to a followed signal.
    lock: The state in which the predictions hold, so that the signal is being followed.
    surprise: A sample too far from its prediction for the plain filter. It starts a search.
    survivor: One sequence of fold counts that the beam search keeps.
    ladder, rung: The predictors for a series of noise levels, and one of those levels.
    rest: Within the range, the follower is idle (rests) until a sample is suspect.
    set aside: Left out of a fit, as a possible outlier.
"""
