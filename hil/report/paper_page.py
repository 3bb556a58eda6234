"""The page that sets each claim of the paper beside what was measured."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.metadata import version

from sim_backend.paper.findings import Claim, Finding

_STYLE = """
body { max-width: 70rem; margin: 2rem auto; padding: 0 1rem; font: 16px/1.5 system-ui, sans-serif; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
img { max-width: 100%; max-height: 26rem; }
table { width: 100%; margin: 1rem 0; border-collapse: collapse; }
th, td { padding: 0.4rem 0.6rem; border-bottom: 1px solid #ddd; text-align: left; }
td { vertical-align: top; }
.claims td:first-child { width: 34%; }
.agrees { color: #00694a; }
.disagrees { color: #b3122e; font-weight: 600; }
"""


def page(findings: Sequence[Finding], seed: int) -> str:
    """The whole report. It refers to each finding's `.png` and `.csv` beside it."""
    claims = [claim for finding in findings for claim in finding.claims]
    against = [claim for claim in claims if not claim.agrees]
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>The MLE C-CRT paper, reproduced</title>
<style>{_STYLE}</style>
<h1>The MLE C-CRT paper, reproduced</h1>
<p>Li, Sun, Liao and Xia, <i>Maximum Likelihood Estimation Based Complex-Valued Robust Chinese
Remainder Theorem and Its Fast Algorithm</i>, by sradc {version("sradc")} with seed {seed}.
Brackets and bars are 95% confidence intervals; a hollow triangle is the upper end where nothing
failed. "Robust" is read as under one failure in 10,000 trials, on a grid of 2 dB. The paper only
outlines the two-stage CRT, so it is made as strong as that outline allows.</p>
<h2>Where they disagree: {len(against)} of {len(claims)} claims</h2>
{_claims(against)}
{"".join(map(_section, findings))}
</html>
"""


def _section(finding: Finding) -> str:
    title = escape(finding.title)
    shown = f'<img src="{finding.name}.png" alt="{title}">'
    if finding.table:
        header, *rows = finding.table
        shown = f"<table>{_row(header, 'th')}{''.join(_row(row, 'td') for row in rows)}</table>"
    return (
        f'<h2>{title}</h2>\n<p>{escape(finding.method)} <a href="{finding.name}.csv">CSV</a></p>\n'
        f"{shown}\n{_claims(finding.claims)}\n"
    )


def _claims(claims: Iterable[Claim]) -> str:
    rows = (
        f"<tr><td>{escape(claim.paper)}<td>{escape(claim.measured)}"
        f'<td class="{(word := "agrees" if claim.agrees else "disagrees")}">{word}\n'
        for claim in claims
    )
    return (
        f'<table class="claims">{_row(("The paper", "Measured", ""), "th")}{"".join(rows)}</table>'
    )


def _row(cells: Iterable[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}" for cell in cells) + "\n"
