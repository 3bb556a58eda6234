"""Tracking a signal in time, to choose its fold counts and to set bad readings aside.

    each sample by itself (`core.trust`) ─▶ `tracker` ─▶ `levelling`

Start reading at `tracker`. docs/oversampling.md says what this does for a user.

The signal model is a linear predictor of up to 32 samples, fitted to the latest 2,048 trusted
values. It competes with the last model and with the flat band of a stated bandwidth. It is fitted
again at growing intervals, and at once when its errors grow. Those have Student's t distribution.

For each sample a track has children: a reading, with some ADCs perhaps set aside; a skip; a jump.
A child's weight is the likelihood of the readings times that of the value under the model. An ADC
that has just had a gross error is expected to have another, so the others carry a slow fold.
Samples are decided at most 128 later.

Neighbours cannot show an error that they share, so these doubts are added to the weights:

- A new track keeps its readings' doubt until the signal moves, as a wrong constant is smooth too.
- A track against which many samples agree is doubted, then given up. It may follow a dead ADC.
- Two jumps that only one pair has seen may be the ends of a burst of that pair's errors.
- If another input within the bound reads alike, a calibration's own error can favour it.

Beyond the range, probes of up to 1,024 samples find a lock. They draw on a budget of work that each
sample refills, so random readings cannot stall a stream. Without a lock, `p_wrong` is 1.

Sources: Page, "Continuous inspection schemes", 1954, for the lock; Babai, "On Lovász' lattice
reduction and the nearest lattice point problem", 1986. Others are named where they are used.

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
