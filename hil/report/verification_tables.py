"""A run's points as CSV, and as JUnit XML for a build server."""

import csv
import io
from xml.etree import ElementTree

from hil.formatting import as_cell, plain
from hil.report.verification import Report


def as_csv(report: Report) -> str:
    """A row for each point. The signal's own columns begin with `set_`."""
    keys = list(dict.fromkeys(key for point in report.points for key in point.figures))
    earlier = [f"earlier_{key}" for key in keys] if report.earlier else []
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    signal = ("set_peak_v", "set_frequency_hz", "set_bandwidth_hz")
    writer.writerow(
        [
            "kind",
            "point",
            "step",
            "stimulus",
            *signal,
            "status",
            *keys,
            *earlier,
            "lost",
            "reason",
            "run_result",
        ]
    )
    for point in report.points:
        row: list[object] = [
            report.kind,
            point.number,
            as_cell(point.step),
            as_cell(point.stimulus),
        ]
        row += [point.peak_v, point.frequency_hz, point.bandwidth_hz, point.status]
        row += [point.figures.get(key) for key in keys]
        row += [(point.earlier or {}).get(key) for key in keys] if earlier else []
        writer.writerow(
            [*row, point.lost, as_cell("; ".join([*point.failures, *point.causes])), report.result]
        )
    return text.getvalue()


def as_junit(report: Report) -> str:
    """A test case for each point. One that was not measured is an error, and never skipped."""
    statuses = [point.status for point in report.points]
    # The points alone may not show that the run did not come to its end.
    if problem := report.problem if set(statuses) <= {"pass", "fail"} else None:
        statuses.append("not run")
    root = ElementTree.Element("testsuites")
    suite = _add(
        root,
        "testsuite",
        name=f"{report.plan} on {report.bench} ({report.kind})",
        tests=len(statuses),
        failures=statuses.count("fail"),
        errors=len(statuses) - statuses.count("fail") - statuses.count("pass"),
        skipped=0,
        time=f"{sum(point.seconds for point in report.points):.3f}",
        timestamp=report.started,
    )
    properties = _add(suite, "properties")
    for name in ("kind", "device", "generator", "software"):
        _add(properties, "property", name=name, value=getattr(report, name))
    for point in report.points:
        case = _add(
            suite,
            "testcase",
            classname=f"{report.kind}.{point.step}",
            name=f"{point.number}: {point.title}",
            time=f"{point.seconds:.3f}",
        )
        if point.status != "pass":
            tag = "failure" if point.status == "fail" else "error"
            _add(case, tag, message="; ".join(point.failures) or point.status).text = str(point)
        known = (
            f"{key} = {value:.6g}" for key, value in point.figures.items() if value is not None
        )
        _add(case, "system-out").text = "\n".join(known)
    if problem:
        case = _add(suite, "testcase", classname=report.kind, name="the run comes to its end")
        _add(case, "error", message=problem)
    _add(suite, "system-out").text = plain("\n".join([report.verdict, *report.notes]))
    ElementTree.indent(root)
    text: bytes = ElementTree.tostring(root, "utf-8", xml_declaration=True)
    return text.decode() + "\n"


def _add(parent: ElementTree.Element, tag: str, **attributes: object) -> ElementTree.Element:
    # XML cannot hold control characters at all.
    return ElementTree.SubElement(parent, tag, {k: plain(str(v)) for k, v in attributes.items()})
