"""Labels on a board's lines, and what a user is told about lines that cannot be read."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_interface.columns import Columns
from firmware_interface.serial import TextReader

GAP = "gap"


def read(text, inputs=("A0", "A1"), **options):
    """The samples and gaps after the first line, which is skipped; and the reader."""
    reader = TextReader(Columns(inputs, **options))
    seen = []
    for line in text.encode("latin-1").splitlines(keepends=True):
        for block in reader.feed(line):
            seen += [GAP] * len(block.gaps) + block.volts.T.tolist()
    return seen, reader


@pytest.mark.parametrize(
    "line",
    [
        "A1:5,A0:7",
        "a1=5\ta0 = 7",
        "A1: 5; A0: 7",
        "A1:5A0:7",
        "time:99,A1:5,A0:7",
        "99,A1:5,A0:7",
        "info:1 A1:0.5e1 A0:+7.",
    ],
)
def test_labels_decide_which_input_a_number_feeds(line):
    seen, reader = read(f"\n{line}\r\n{line}\r\n")
    assert seen == [[7, 5], [7, 5]]
    assert len(reader.info("x").notes) == 1


@given(st.lists(st.permutations(range(3)), max_size=8), st.sampled_from(["A", "a", "other"]))
def test_an_order_that_changes_never_feeds_the_wrong_input(orders, prefix):
    lines = [",".join(f"{prefix}{n}:{n}" for n in order) for order in [range(3), *orders]]
    reader = TextReader(Columns(["A2", "A0", "A1"], volts_per_code=[1, 10, 100], offset=[5, 0, 0]))
    (block,) = reader.feed("\n".join(["", *lines, ""]).encode())
    assert block.volts.T.tolist() == [[200, 5, 10]] * len(lines)


@pytest.mark.parametrize("line", ["I:5,Q:7", "CH0:5,CH1:7", "CH1:5,x:7", "v:5 v:7", "data: 5,7"])
def test_other_labels_are_read_by_position_with_a_note(line):
    seen, reader = read(f"\n{line}\n{line}\n", ["CH1", "CH2"])
    assert seen == [[5, 7], [5, 7]]
    assert "by position, as CH1, CH2" in reader.info("x").notes[1]


@pytest.mark.parametrize(
    ("good", "odd"),
    [
        ("A1:2,A0:1", "2,1"),
        ("A1:2,A0:1", "A1:2,A1:1"),
        ("A1:2,A0:1", "A1:2,B0:1"),
        ("A0:1,A1:2", "A0:1,A1:2A0:1,A1:2"),
        ("A0:1,A1:2", "A0:1 1,A1:2"),
        ("A0:1,A1:2", "temp:21,volts:5"),
        ("I:1,Q:2", "temp:21,volts:5"),
        ("I:1,Q:2", "Q:2,1"),
        ("1,2", "1,#"),
        ("1,2", "1,2" + " " * 5000),
    ],
    ids=lambda line: line[:20],
)
def test_a_line_that_is_not_like_the_others_is_a_gap(good, odd):
    seen, reader = read(f"\n{good}\n{odd}\n{good}\n")
    assert seen == [[1, 2], GAP, [1, 2]]
    assert odd[:20] in reader.refusal


@pytest.mark.parametrize("line", ["A1:2,A0:1", "I:1,Q:2", "1,2"])
def test_a_start_up_message_with_labels_does_not_lock_the_samples_out(line):
    seen, _ = read("\nrate:500 bits:10\n" + f"{line}\n" * 4)
    assert seen[-3:] == [[1, 2]] * 3


@pytest.mark.parametrize("start", ["A1,A0\n", "\nbooting\na1:\ta0:\n"])
def test_a_heading_gives_the_order_of_bare_numbers(start):
    assert read(f"{start}5,7\n")[0] == [[7, 5]]


@pytest.mark.parametrize("lines", ["\nA0:5,A1:7\nA1:7,A0:5", "\nA0:5,x:7", "A0,A1\n5,7"])
def test_columns_in_an_order_of_their_own_correct_the_labels(lines):
    seen, reader = read(f"{lines}\n", names=["A1", "A0"])
    assert seen == [[7, 5]] * (lines.count("7"))
    assert ("by position, as A1, A0" in reader.info("x").notes[-1]) == (":" in lines)


def test_columns_in_the_usual_order_give_way_to_the_labels():
    assert read("\nt:1,A1:5,A0:7\n", names=["t", "A0", "A1"])[0] == [[7, 5]]


def test_names_that_differ_only_in_case_are_kept_apart():
    assert read("\nv:1,V:2\nV:2,v:1\n", ["V", "v"])[0] == [[2, 1], [2, 1]]


def test_a_missing_reading_stays_with_its_label():
    np.testing.assert_array_equal(read("\nA1:ovf,A0:7\n")[0], [[7, np.nan]])


@pytest.mark.parametrize(
    ("line", "refusal"),
    [
        ("1,2,3", "'1,2,3' has 3 numbers where the bench file expects A0, A1"),
        ("A0 is 5 V", "'A0 is 5 V' is not numbers like"),
        ("A1:5,x:7", "'A1:5,x:7' names only some of the inputs A0, A1"),
        ("\x1b[2J\xfe", r"'\x1b[2J\xfe' is not plain text: check baud"),
        ("7" * 9000, "7'... is longer than 4,096 bytes"),
    ],
    ids=range(5),
)
def test_a_line_that_cannot_be_read_is_quoted_with_the_reason(line, refusal):
    seen, reader = read(f"\n{line}\n")
    assert seen == []
    assert refusal in reader.refusal
    assert len(reader.refusal) < 200
