"""Which number on a line of text belongs to which input."""

from collections.abc import Sequence

from firmware_interface.columns import Columns, default_columns, loose_name

Labels = tuple[str, ...]
"""The label of each number on a line; empty for a number that has none."""


class UnreadableLineError(Exception):
    """A line is not a sample. The message completes "the line ..."."""


class LabelMatcher:
    """Finds the inputs on each line, and remembers what the board's lines look like.

    Labels that name every input decide, in any order and case. Other labels are read by position
    at first, and from then on each stays with its input. So are all labels where `columns` puts
    the inputs in an order of its own, since that is how a user corrects a board's labels.

    Attributes:
        note: What a user should know about labels that are read by position, or empty.
    """

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        in_order = [name for _, name in sorted(zip(columns.places, columns.inputs, strict=True))]
        self._is_reordered = in_order != default_columns(columns.inputs)
        self._bare_places: list[int] | None = columns.places  # on a line without labels
        self._usual: Labels = ()  # the labels of a sample, as first seen
        self._usual_places: list[int] = []
        self._usual_lines = 0
        self._rival: Labels = ()  # other labels, on the latest lines
        self._rival_lines = 0
        self.note = ""

    def take_heading(self, names: Sequence[str]) -> None:
        """Take a line of names. If it names the inputs, bare numbers follow in its order."""
        places = self._by_name(names) if len(names) == len(self._columns) else None
        if places and not self._is_reordered:
            self._bare_places = places

    def places(self, labels: Labels, lines: int) -> list[int]:
        """The place of each input on some consecutive `lines` that have these `labels`.

        Raises:
            UnreadableLineError: If that is not certain.
        """
        if not any(labels):
            self._require_all_columns(labels)
            if self._bare_places is None:
                raise UnreadableLineError(
                    "has no labels, but they are needed to put its values in order"
                )
            return self._bare_places
        places = self._as_usual(labels) or self._adopt(labels, lines)
        self._usual_lines, self._rival_lines = self._usual_lines + lines, 0
        if places != self._bare_places:
            self._bare_places = None
        return places

    def _by_name(self, labels: Sequence[str]) -> list[int] | None:
        return _find(self._columns.inputs, labels)

    def _are_usual(self, labels: Labels) -> bool:
        return sorted(map(loose_name, labels)) == sorted(map(loose_name, self._usual))

    def _as_usual(self, labels: Labels) -> list[int] | None:
        if labels == self._usual:
            return self._usual_places
        if self._are_usual(labels) and (all(labels) or self._by_name(labels)):
            return _find([self._usual[place] for place in self._usual_places], labels)
        return None

    def _adopt(self, labels: Labels, lines: int) -> list[int]:
        """Take new labels as the usual ones, if those before were only a start-up message."""
        named = self._by_name(labels)
        if self._is_reordered and len(labels) == len(self._columns):
            places = self._columns.places
        else:
            places = named or self._by_position(labels)
        self._rival_lines = lines + (self._rival_lines if labels == self._rival else 0)
        self._rival = labels
        if self._by_name(self._usual):
            wins = bool(named) and self._rival_lines > self._usual_lines
        else:
            outnumbers = self._rival_lines > self._usual_lines and not self._are_usual(labels)
            wins = bool(named) or outnumbers
        if not wins:
            raise UnreadableLineError(f"does not have the usual labels, {_listed(self._usual)}")
        self._usual, self._usual_places, self._usual_lines = labels, places, 0
        self.note = "" if places == named else self._positional_note(labels)
        return places

    def _by_position(self, labels: Labels) -> list[int]:
        self._require_all_columns(labels)
        names = [loose_name(name) for name in self._columns.names]
        misplaced = any(
            label in names and label != name
            for label, name in zip(map(loose_name, labels), names, strict=True)
        )
        if misplaced and not _count_upwards(labels):
            raise UnreadableLineError(
                f"names only some of the inputs {_listed(self._columns.inputs)}, and at other "
                "positions than expected; name the inputs as the board labels them"
            )
        return self._columns.places

    def _require_all_columns(self, labels: Labels) -> None:
        if len(labels) != len(self._columns):
            raise UnreadableLineError(
                f"has {len(labels)} number{'s' * (len(labels) != 1)} where the bench file expects "
                f"{_listed(self._columns.names)} (to use only some, name all in source.columns)"
            )

    def _positional_note(self, labels: Labels) -> str:
        remedy = "leave out columns" if self._by_name(labels) else "name the inputs like the labels"
        return (
            f"the board's labels {_listed(labels)} are read by position, as "
            f"{_listed(self._columns.names)}; {remedy} to match them by name"
        )


def _find(wanted: Sequence[str], labels: Sequence[str]) -> list[int] | None:
    """The place of each name, or None unless each is there once. Case only settles a tie."""
    loose = [loose_name(label) for label in labels]
    places = []
    for name in wanted:
        if loose.count(loose_name(name)) == 1:
            places.append(loose.index(loose_name(name)))
        elif labels.count(name) == 1:
            places.append(labels.index(name))
    return places if len(set(places)) == len(wanted) else None


def _count_upwards(labels: Labels) -> bool:
    """Whether they are like CH0, CH1…, which a bench may well call CH1, CH2…"""
    return default_columns(labels[::-1]) == list(labels) and len(set(labels)) == len(labels)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(name or "(none)" for name in names)
