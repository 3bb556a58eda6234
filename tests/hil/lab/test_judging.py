import math

import pytest

from hil.lab.judging import judge
from hil.lab.plan import Limit
from hil.report.verification import PointReport
from hil.stream.events import Event

NO_WRONG = {"wrong": Limit(max=0)}
SINAD = {"sinad_db": Limit(min=60)}
NOISY = {"sinad_db": 50.0, "snr_db": 50.0, "thd_db": -72.5, "wrong": 0}
DISTORTED = {"sinad_db": 50.0, "snr_db": 65.5, "thd_db": -50.0, "wrong": 0}
EXCHANGED = "I and Q are exchanged, or one of them is inverted, ahead of the board"


def judged(figures, limits, *kinds):
    point = PointReport(number=1, step="a", title="a", stimulus="tone", peak_v=1, figures=figures)
    judge(point, limits, [Event("warning", kind, f"a {kind} event", 0.0) for kind in kinds])
    return point


@pytest.mark.parametrize("value", [40, 50, 60])
def test_a_figure_within_or_on_its_limits_passes(value):
    point = judged({"snr_db": value, "wrong": 9}, {"snr_db": Limit(min=40, max=60)}, "noise")
    assert (point.status, point.failures, point.causes) == ("pass", [], [])


@pytest.mark.parametrize("kind", ["stuck", "disagreement", "slip", "run_out"])
def test_a_fault_fails_whatever_the_limits(kind):
    point = judged({"snr_db": 50}, {"snr_db": Limit(min=40)}, kind)
    assert (point.status, point.causes) == ("fail", [f"a {kind} event"])


@pytest.mark.parametrize(
    ("gain", "limit", "status"),
    [
        (0.6, None, "fail"),
        (0.6, Limit(max=2), "fail"),
        (0.6, Limit(min=0.5), "pass"),
        (-1.0, Limit(min=-2), "fail"),
        (1.5, Limit(min=0.5), "fail"),
        (1.1, None, "pass"),
    ],
)
def test_only_a_limit_on_that_side_allows_a_gain_far_from_one(gain, limit, status):
    assert judged({"gain": gain}, {"gain": limit} if limit else {}).status == status


@pytest.mark.parametrize(
    ("gaps", "lost", "limits", "status"),
    [
        (1, 5, {}, "fail"),
        (1, 0, {}, "fail"),
        (0, 5, {}, "fail"),
        (1, 5, {"gaps": Limit(max=2)}, "pass"),
        (1, 440, {"gaps": Limit(max=2)}, "fail"),
    ],
)
def test_a_plan_must_allow_gaps_and_cannot_allow_a_large_loss(gaps, lost, limits, status):
    point = judged({"gaps": gaps, "samples": 1000 - lost}, limits)
    point.lost = lost
    judge(point, limits, [])
    assert point.status == status


@pytest.mark.parametrize(
    ("key", "value", "limit", "failure"),
    [
        ("snr_db", 39.5, Limit(min=40), "SNR: 39.50 dB, and should be at least 40 dB"),
        ("thd_db", -50.0, Limit(max=-60), "THD: -50.00 dB, and should be at most -60 dB"),
        ("gain", 0.8, Limit(min=0.9, max=1.1), "gain: 0.8, and should be at least 0.9"),
        ("gain", 1.2, Limit(min=0.9, max=1.1), "gain: 1.2, and should be at most 1.1"),
        ("wrong", 1200, Limit(max=0), "wrong samples: 1,200, and should be at most 0"),
        ("dc_v", -0.002, Limit(min=0), "DC: -2 mV, and should be at least 0 V"),
        ("offset_v", 0.0123, Limit(max=0.005), "offset: 12.3 mV, and should be at most 5 mV"),
        (
            "frequency_hz",
            1000.5,
            Limit(max=1000.25),
            "frequency: 1.0005 kHz, and should be at most 1.00025 kHz",
        ),
        ("enob", math.nan, Limit(min=9), "ENOB: nan bits, and should be at least 9 bits"),
        ("gain", math.nan, Limit(max=2), "gain: nan, and should be at most 2"),
    ],
)
def test_a_failure_names_the_figure_and_the_side_that_it_misses(key, value, limit, failure):
    point = judged({key: value}, {key: limit})
    assert (point.status, point.failures) == ("fail", [failure])


@pytest.mark.parametrize("figures", [{}, {"sinad_db": None}])
def test_a_limit_without_a_value_is_not_a_pass(figures):
    point = judged(figures, SINAD)
    assert point.status == "not measured"
    assert point.failures == ["SINAD has a limit, but no value here"]


def test_a_failure_outranks_a_missing_value_and_both_are_listed():
    point = judged({"wrong": 1}, SINAD | NO_WRONG)
    assert point.status == "fail"
    assert point.failures == [
        "wrong samples: 1, and should be at most 0",
        "SINAD has a limit, but no value here",
    ]


def test_a_mirrored_tone_fails_without_any_limit():
    point = judged({"image_db": -20.1}, {})
    assert (point.status, point.causes) == ("fail", [EXCHANGED])
    assert point.failures == ["the tone is recovered at the negative of its frequency"]


def test_a_mirrored_tone_that_misses_its_own_limit_fails_once():
    point = judged({"image_db": -60.0}, {"image_db": Limit(min=40)})
    assert point.failures == ["image rejection: -60.00 dB, and should be at least 40 dB"]


@pytest.mark.parametrize("image", [None, -20.0, 0.0, 60.0])
def test_a_tone_without_a_far_stronger_image_is_not_mirrored(image):
    assert judged({"image_db": image}, {}).status == "pass"


@pytest.mark.parametrize(
    ("kinds", "named"),
    [
        (["gap", "slip", "noise", "disagreement", "stuck"], ["slip", "disagreement"]),
        (["stuck", "stuck"], ["stuck"]),
    ],
)
def test_the_first_two_faults_come_before_any_other_cause(kinds, named):
    point = judged(NOISY | {"image_db": -60.0}, SINAD, *kinds)
    assert point.causes == [f"a {kind} event" for kind in named]


@pytest.mark.parametrize(
    ("figures", "limits", "cause"),
    [
        ({"wrong": 100, "suspect": 100, "image_db": -60.0}, NO_WRONG, EXCHANGED),
        (DISTORTED | {"wrong": 100, "suspect": 11}, NO_WRONG, "the ADCs disagree"),
        ({"wrong": None, "suspect": 1}, {"suspect": Limit(max=0)}, "the ADCs disagree"),
        ({"wrong": 100, "suspect": 10}, NO_WRONG, "the ADCs agree on values that were not applied"),
        (DISTORTED, SINAD, "distortion: the harmonics are 15.5 dB above the noise"),
        (DISTORTED | {"wrong": 5}, NO_WRONG, "distortion"),
        (DISTORTED, {"thd_db": Limit(max=-60)}, "distortion"),
        (NOISY, SINAD, "noise: it is 22.5 dB above the harmonics"),
        (NOISY | {"suspect": 50}, {"snr_db": Limit(min=60)}, "noise"),
        (NOISY | {"wrong": 5}, SINAD, "the ADCs agree"),
    ],
)
def test_a_failure_is_put_down_to_the_first_cause_that_applies(figures, limits, cause):
    (found,) = judged(figures, limits).causes
    assert found.startswith(cause)


@pytest.mark.parametrize("kind", ["noise", "drift"])
def test_suspect_samples_are_put_down_to_an_event_that_explains_them(kind):
    assert judged({"wrong": 5, "suspect": 5}, NO_WRONG, "gap", kind).causes == [f"a {kind} event"]


@pytest.mark.parametrize("figures", [NOISY, DISTORTED, {}])
def test_a_wrong_gain_is_put_down_to_neither_noise_nor_distortion(figures):
    point = judged(figures | {"gain": 2.0}, {"gain": Limit(max=1.1)})
    assert (point.status, point.causes) == ("fail", [])


def test_noise_is_never_said_to_be_above_harmonics_that_are_stronger():
    point = judged(DISTORTED, {"snr_db": Limit(min=70)})
    assert point.causes == ["noise: it is 15.5 dB below the harmonics"]
