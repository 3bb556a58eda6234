"""Decoding a slow signal from a real circuit, by counting each ADC's folds in time.

docs/circuits.md describes the method. Nothing here is compiled.

    folds ─▶ anchoring ─▶ combining          `counter` does this for each chunk of a stream

Terms used in this package:
    settled: Of a reading: not within a fold.
    break: A place across which an ADC's folds cannot be counted.
    segment: The samples between two breaks.
    shift: For each ADC, what makes the counts of a segment absolute.
"""
