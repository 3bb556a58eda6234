"""Tracking a signal in time, to choose its fold counts and to set bad readings aside.

docs/tracking.md describes the method and gives its sources. Start reading at `tracker`.

Terms used in this package:
    estimate: What a sample's own readings make of it. It may be wrong, or whole periods off.
    period: A difference of inputs that no ADC shows. For a single ADC it is the fold step.
    unfolding: Tracking an input that may span many periods. Its level is settled afterwards.
    track: One hypothesis about the latest values of the signal.
    beam: The likeliest few tracks.
    skip: A sample for which a track has found no value yet. Later samples pin it down.
    jump: A real discontinuity of the signal, after which a track forgets its past.
    slip: An error of the level by whole periods, which lasts.
    lock: The state in which the signal model predicts the samples.
"""
