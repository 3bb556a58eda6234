"""How far a sample can be trusted: noise, outliers and faulty ADCs.

docs/trust.md describes the behaviour. Start reading at `monitor`, which calls the rest.

Terms used in this package:
    model: The current statistical model of the ADCs' errors (`error_model.ErrorModel`).
    box: The bound on the input, from `max_input` (`core.decoding.box.Box`).
    misfit: How much a sample's readings disagree. For Gaussian noise it is their χ².
    unusual: Of a sample: its misfit is larger than Gaussian noise gives once in 10,000 samples.
    rejected: Of a window of 64 samples: its total misfit is too large for the model.
    case: A choice of the ADCs to set aside (ignore), because they may have given an outlier.
    explanation: A case, with an input that fits the other ADCs.
    mass: The likelihood of an explanation, not normalised.
    review: An update of the model from the latest samples.
"""
