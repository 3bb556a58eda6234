"""The report of a test plan's run: JSON, versioned."""

from collections import Counter
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from core import InputError
from firmware_interface.files.encoding import settings_text, version_problem
from hil.formatting import plain

FORMAT_VERSION = 1
FILE_NAME = "report.json"
_MAX_BYTES = 1 << 26

Status = Literal["pass", "fail", "not measured", "not run"]
Kind = Literal["simulator", "emulator", "hardware"]
Figures = dict[str, int | float | None]

WHERE: dict[Kind, str] = {
    "simulator": "on the simulator, not on hardware",
    "emulator": "on emulators, not on hardware",
    "hardware": "on hardware",
}


class PointReport(BaseModel):
    """One point of the plan.

    Attributes:
        title: The signal, in words.
        limits: For each figure that has them, its `min` and `max`.
        figures, trusted: As `measure` gives them: of all samples, and without the suspect ones.
        failures: A sentence for each limit that is not met, or on why nothing was measured.
        causes: What the figures and the decoder's events point to.
        lost: The samples that are known to be missing from the capture.
        capture: The name of the raw recording, which a point keeps unless it passes.
        earlier: The figures of the same point in the run that this one is set beside.
    """

    number: int
    step: str
    title: str
    stimulus: str
    peak_v: float
    frequency_hz: float | None = None
    bandwidth_hz: float | None = None
    limits: dict[str, dict[str, float]] = {}
    status: Status = "not run"
    figures: Figures = {}
    trusted: Figures = {}
    failures: list[str] = []
    causes: list[str] = []
    notes: list[str] = []
    lost: int = 0
    seconds: float = 0.0
    capture: str | None = None
    earlier: Figures | None = None

    @property
    def signal(self) -> tuple[object, ...]:
        """What makes it the same point as one of another run."""
        return self.stimulus, self.peak_v, self.frequency_hz, self.bandwidth_hz

    @property
    def lost_share(self) -> float:
        """That of the samples which the board took."""
        return self.lost / max(self.lost + (self.figures.get("samples") or 0), 1)

    def __str__(self) -> str:
        lines = [f"{self.status}: point {self.number}, {self.title}", *self.failures, *self.causes]
        return plain("\n  ".join(lines))


class EarlierRun(BaseModel):
    """The run that a report is set beside."""

    started: str
    kind: Kind
    bench: str
    device: str


class Report(BaseModel):
    """What `verify` returns. It prints as its verdict, and the points that did not pass.

    Attributes:
        result: `fail` if any point failed; otherwise `incomplete` unless the run came to its end
            and all passed. Every format and the exit status follow from it.
        problem: Why the run has not come to its end.
        kind: What it was run on.
        device, generator: Their own texts: never treat them as markup.
        calibration: The calibration file that was used, if there was one.
    """

    format: Literal["sradc report"] = "sradc report"
    version: Literal[1] = 1
    result: Literal["pass", "fail", "incomplete"] = "incomplete"
    kind: Kind
    started: str
    software: str
    plan: str
    bench: str
    device: str = ""
    generator: str = ""
    sample_rate: float | None = None
    calibration: dict[str, Any] | None = None
    problem: str | None = None
    notes: list[str] = []
    earlier: EarlierRun | None = None
    points: list[PointReport] = []

    @property
    def passed(self) -> bool:
        """Whether every point was measured, and met its limits."""
        return self.result == "pass"

    @property
    def verdict(self) -> str:
        """The result in a sentence, with what it was run on."""
        if not self.points:
            return f"{self.result.upper()}: no point was run"
        counts = Counter(point.status for point in self.points)
        words = {"pass": "passed", "fail": "failed"}
        each = ", ".join(f"{count} {words.get(status, status)}" for status, count in counts.items())
        return f"{self.result.upper()} {WHERE[self.kind]}: of {len(self.points)} points, {each}"

    def conclude(self, *, ended_early: bool = False) -> None:
        """Set the `result` from the points. With a `problem`, or if it `ended_early`, no pass."""
        statuses = {point.status for point in self.points}
        whole = statuses == {"pass"} and not (ended_early or self.problem)
        self.result = "fail" if "fail" in statuses else "pass" if whole else "incomplete"

    @property
    def exit_status(self) -> int:
        """That of `sradc verify`."""
        return {"pass": 0, "fail": 3, "incomplete": 1}[self.result]

    def __bool__(self) -> bool:
        return self.passed  # or `assert report` would pass on any report

    def __str__(self) -> str:
        shown = (point for point in self.points if point.status not in ("pass", "not run"))
        lines = [f"{self.plan}: {self.verdict}", *filter(None, [self.problem])]
        return "\n".join([*map(plain, lines), *map(str, shown)])

    def __repr__(self) -> str:
        return str(self)


def read_report(path: Path) -> Report:
    """Read a report, given its file or the folder of its run."""
    path = path / FILE_NAME if path.is_dir() else path
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES)
    except FileNotFoundError:
        raise InputError(f"there is no report {path}") from None
    with settings_text(data) as text:
        return _parse_report(text, path)


def _parse_report(text: str, path: Path) -> Report:
    try:
        return Report.model_validate_json(text)
    except ValidationError as error:
        details = {".".join(map(str, detail["loc"])): detail for detail in error.errors()}
        if "version" in details and "format" not in details:
            problem = version_problem(details["version"]["input"], FORMAT_VERSION, "reports")
            raise InputError(f"{path} {problem}") from None
        key, detail = next(iter(details.items()))
        problem = f"{key}: {detail['msg']}".removeprefix(": ")
        raise InputError(f"{path} is not a report of `sradc verify`: {problem}") from None
