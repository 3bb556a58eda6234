"""Decoding a slow signal from a real circuit, by counting each ADC's folds in time.

docs/circuits.md says what this does for a user. Nothing here is compiled.

    folds ─▶ anchoring ─▶ combining          `counter` does this for each chunk of a stream

Each reading is its ADC's part of the input, less the level of its fold count.

1. A fold is a run in which the output moves by over half its usual jump within the lag.
2. There is a break where the unfolded signal has a step or is too fast, or where a fold starts far
   from its comparator.
3. Each segment takes its likeliest shift. An ADC that has had no break keeps its earlier counts. A
   segment that fits no shift is halved, down to 1,024 samples, to find where a fault began.
4. The value is the weighted least-squares fit to the settled readings that agree.
5. A sample with no such reading takes the value of the stiffest cubic spline that fits there.

If most folds fall between two samples, the signal may be too fast for that. `sample_levels` then
corrects each sample's readings for the usual decoder.

Terms used in this package:
    lag: The length of a fold's steep part.
    settled: Of a reading: not within a fold.
    break: A place across which an ADC's folds cannot be counted.
    segment: The samples between two breaks.
    shift: For each ADC, what makes the counts of a segment absolute.
"""
