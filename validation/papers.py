"""Sets each paper's figures beside ours, and writes the tables of docs/papers.md.

    python validation/papers.py

The page's prose stays; each table is replaced between its two marks.
"""

import re
from collections import defaultdict
from pathlib import Path

import assessment
import healthy_band
import lab_figures
import numpy as np
from belt_trials import belt_trials
from markdown_table import markdown_table

from clinic.assessment.footfall import footfall_of
from clinic.report.numbers import dig
from clinic.statistics import discrimination, reliability

PAGE = Path(__file__).parents[1] / "docs" / "papers.md"

# Hodt-Billington: the ROC area of stroke against controls, and the range of ICC(3,1).
THESIS = {
    "Forward index": ("symmetry.ap.index", 0.82, "0.84 to 0.96"),
    "Vertical index": ("symmetry.v.index", 0.90, "0.84 to 0.96"),
    "Sideways index": ("symmetry.ml.index", 0.76, "0.84 to 0.96"),
    "Step length asymmetry": ("step_length_m.side_free_ratio", 0.53, "0.74"),
    "Step time asymmetry": ("step_time_s.side_free_ratio", None, None),
}


def symmetry_table() -> str:
    trials = [trial for trial in belt_trials() if trial.path.parent.name in ("clinical", "retest")]
    rows = []
    for name, (path, auc, icc) in THESIS.items():
        people, retested = defaultdict(lambda: defaultdict(list)), defaultdict(list)
        for trial in trials:
            value = dig(trial.summary | footfall_of(trial.summary["sides"], None), path)
            if value is not None:
                people[trial.cohort][trial.subject].append(value)
                if trial.path.parent.name == "retest" and trial.cohort == "stroke":
                    retested[trial.subject].append(value)
        stroke, healthy = ([*map(np.mean, people[c].values())] for c in ("stroke", "healthy"))
        again = reliability([pair for pair in retested.values() if len(pair) == 2])
        found = discrimination(stroke, healthy).auc
        rows.append(
            [name, f"{auc:.2f}" if auc else "", f"{found:.2f}", icc or "", f"{again.icc:.2f}"]
        )
    areas = f"Ours ({len(stroke)} against {len(healthy)})"
    return markdown_table(
        ["", "ROC area, thesis", areas, "ICC, thesis", f"Ours ({again.people})"], rows
    )


TABLES = {
    "symmetry": symmetry_table,
    "laps": assessment.lap_table,
    "retest": assessment.retest_table,
    "slopes": lab_figures.slope_table,
    "errors": lab_figures.error_table,
    "pelvis": lab_figures.pelvis_table,
    "exchange": lab_figures.exchange_table,
    "plates": lab_figures.plate_table,
    "band": lambda: healthy_band.separation_table(healthy_band.walks()),
    "joints": lab_figures.joint_table,
}


def main() -> None:
    page = PAGE.read_text()
    for name, make in TABLES.items():
        table = make()
        marks = re.compile(rf"<!-- {name} -->.*?(?=<!-- end -->)", re.DOTALL)
        page, found = marks.subn(f"<!-- {name} -->\n\n{table}\n\n", page)
        if found != 1:
            raise SystemExit(f"{PAGE} needs one pair of marks for the table {name}")
        print(table, end="\n\n")
    PAGE.write_text(page)


if __name__ == "__main__":
    main()
