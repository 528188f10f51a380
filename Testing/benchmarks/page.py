"""Make the tables of docs/methods/benchmarks.md, and its plot, from figures.json. It measures nothing.

For each section of the benchmarks, that file holds the release, the commit and the processor that it was measured on,
and its `tables`: by table, by row and by column, a number, a range or a text. Several sections may fill one table, or
one row. On the page, each table follows a comment with its name. No script here measures the section `earlier_peers`.
"""

import json
import math
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FIGURES = Path(__file__).with_name("figures.json")
PAGE, PLOT = ROOT / "docs/methods/benchmarks.md", ROOT / "docs/pictures/peers.svg"

DICE, PAIRS, MEMORY = ("Dice", ".3f"), ("Greedy pairs", ".2g"), ("Peak memory (GB)", ".1f")
FACTS = {"value": ("Figure", ".3g")}


def compared(first, second, form, difference_form):
    """The columns for the figures of `bench.paired`."""
    return {
        "first": (first, form),
        "second": (second, form),
        "difference": ("Difference", difference_form),
        "interval": ("95% interval", difference_form),
        "higher": ("Higher in", ""),
    }


# For each table: the heading above its rows' titles, and for each column's key its heading and its format.
TABLES = {
    "registering": ("Registering brains 1003 and 1000", {"pairs": PAIRS, "dice": DICE}),
    "fusing": ("Labelling brain 1128, aged 90", {"pairs": PAIRS, "dice": DICE}),
    "earlier": ("Measured beforehand", {"pairs": PAIRS, "GB": MEMORY, "dice": DICE}),
    "brains": (
        "Target",
        {
            "majority": ("Majority's Dice", ".3f"),
            "default": ("Default's Dice", ".3f"),
            "expected": ("Expected Dice", ".3f"),
            "white": ("White matter", "+.0%"),
            "cortex": ("Cortex", "+.0%"),
            "hippocampus": ("Hippocampus", "+.0%"),
            "calibration_error": ("Calibration error", ".3f"),
        },
    ),
    "labelling": ("On the same brains", {"value": DICE}),
    "hippocampi": ("The 20 hippocampi", {"dice": DICE}),
    "mice": ("Each mouse from the other seven", {"dice": DICE, "last_four": ("The four not fitted on", ".3f")}),
    "heads": (
        "Scans",
        {
            "median_dice": ("Median Dice", ".3f"),
            "least_dice": ("Least Dice", ".3f"),
            "loss": ("Most Dice lost against the plain head", ".3f"),
            "stray_ml": ("Most labelled over 4 mm outside the skull (mL)", ".1f"),
            "passed": ("Passed quality control", "d"),
            "correlation": ("Intracranial volume: correlation", ".2f"),
            "error": ("Its largest error", ".1%"),
        },
    ),
    "other_heads": (
        "Head",
        {
            "contrast": ("Contrast", ""),
            "ml": ("Intracranial volume (mL)", ".0f"),
            "stray_ml": ("Labelled over 2 mm outside deepbet's mask (mL)", ".1f"),
            "qc": ("Verdict", ""),
            "why": ("Why", ""),
        },
    ),
    "head_peers": (
        "Against DLMUSE",
        {
            "pairs": PAIRS,
            "dice": DICE,
            "stray_ml": ("Most over 4 mm outside the skull (mL)", ".1f"),
            "missed_ml": ("Most brain left out (mL)", ".1f"),
        },
    ),
    "head_volumes": (
        "Our volume over DLMUSE's",
        {"ratio": ("Median", ".2f"), "a_decade": ("Change for each decade of age", "+.1%")},
    ),
    "ill": (
        "Simulation",
        {
            "scans": ("Scans", "d"),
            "right": ("Every structure within 15%", "d"),
            "passed": ("Passed", "d"),
            "silent": ("Passed, though wrong", "d"),
        },
    ),
    "sound": (
        "Sound scans",
        {
            "flagged": ("Did not pass", "d"),
            "doubtful": ("Doubtful structures", ".1%"),
            "old": ("People over 60", "d"),
            "correlation": ("Their hippocampi: correlation with DLMUSE's", ".2f"),
            "a_decade": ("Change of the ratio for each decade of age", "+.1%"),
        },
    ),
    "lost_hippocampus": (
        "Change of one hippocampus (%)",
        {"true": ("True", "+.0f"), "segment": ("By `segment`", "+.0f"), "change": ("By `change`", "+.0f")},
    ),
    "illness": ("What", {"value": ("Figure", ".2g")}),
    "half_drawn": (
        "Three atlases",
        {"dice": DICE, "amygdala": ("The amygdala's Dice", ".3f"), "volume": ("Its volume against DLMUSE's", "+.0%")},
    ),
    "slips": (
        "Slip",
        {"trials": ("Trials", "d"), "named": ("Named rightly", "d"), "blamed": ("Another atlas was blamed", "d")},
    ),
    "false_slips": ("Finished atlases", {"count": ("Warnings of a slip", "d")}),
    "next_to_draw": ("Dice from six atlases", compared("Chosen", "Random", ".3f", "+.4f")),
    "false_findings": ("Groups that do not differ", {"share": ("Trials with a finding, of 200", ".1%")}),
    "clinical": (
        "Real scan",
        {
            "dice": ("Dice, 134 labels", ".3f"),
            "expected": ("Expected Dice", ".3f"),
            "structures": ("Dice, 11 structures", ".3f"),
            "stray_ml": ("Over 4 mm outside the T1's labels (mL)", ".1f"),
            "time": ("Times the T1's time", ".1f"),
        },
    ),
    "one_person": (
        "Real scan",
        {
            "lesions_as_cortex": ("Lesions labelled as cortex", ".0%"),
            "fast_mm": ("Error of `register` onto the T1, from a turn of 12 degrees (mm)", ".2f"),
            "rigid_mm": ("With `--method rigid`", ".2f"),
        },
    ),
    "painted": (
        "Dice",
        {
            "T1": ("T1", ".3f"),
            "T2": ("T2", ".3f"),
            "FLAIR": ("FLAIR", ".3f"),
            "PD": ("Proton density", ".3f"),
            "Agent": ("Contrast agent", ".3f"),
            "MP2RAGE": ("MP2RAGE", ".3f"),
        },
    ),
    "rigid": (
        "Turned by up to 8 degrees",
        {"median_mm": ("Median error (mm)", ".2f"), "worst_mm": ("Largest", ".2f"), "warned": ("Warned of", "")},
    ),
    "simulated": ("In simulation", FACTS),
    "difficulties": ("Brain 1003", {"dice": ("Dice on the original grid", ".3f")}),
    "colin27": ("colin27 with its skull, against the same brain stripped", FACTS),
    "faults": (
        "Fault",
        {"trials": ("Trials", "d"), "lost": ("Lost data", "d"), "ended_elsewhere": ("The rerun ended elsewhere", "d")},
    ),
    "costs": ("Command", {"pairs": PAIRS, "GB": MEMORY}),
    "speed": ("What", FACTS),
    "scaling": (
        "2,000 scans against 200",
        {"time": ("Times the time", ".1f"), "memory": ("Times the peak memory", ".1f")},
    ),
    "kernels": (
        "Kernel of `segment`",
        {"share": ("Share of the speed of copying", ".2g"), "pairs": ("Greedy pairs for 1,000 atlases", ".2g")},
    ),
    "ages": (
        "Percent a year",
        {
            "right_ventricle": ("Right lateral ventricle", "+.1f"),
            "left_ventricle": ("Left", "+.1f"),
            "right_thalamus": ("Right thalamus", "+.2f"),
            "left_thalamus": ("Left", "+.2f"),
            "cortex": ("Median of the cortex's 98 labels", "+.2f"),
            "shrinking": ("How many shrink, with q under 0.05", "d"),
            "growing": ("How many grow", "d"),
        },
    ),
    "percentiles": (
        "Structures of the heads",
        {"under": ("Under the 5th percentile", ".1%"), "over": ("Over the 95th", ".1%")},
    ),
    "findings": ("What", {"value": ("Figure", ".2g")}),
    "rescans": (
        "Scans",
        {
            "median_percent": ("Median change over the labels (%)", ".2f"),
            "by_two_segments": ("From two runs of `segment`", ".1f"),
            "worst": ("Largest change", ".1f"),
            "structure": ("Shrunk by 3%", ""),
            "loss": ("Measured loss", ".1f"),
        },
    ),
    "steps": ("Dice", compared("With steps", "Direct", ".3f", "+.2g")),
    "pairs": (
        "Fixed:moving",
        {
            "dice": DICE,
            "greedy_dice": ("greedy's", ".3f"),
            "hammer_dice": ("HAMMER's", ".3f"),
            "in_memory": ("Times as fast as greedy, in memory", ".0f"),
            "whole_command": ("As a whole command", ".0f"),
            "least_jacobian": ("Least Jacobian", ".3f"),
            "trip_mean_mm": ("Round trip, mean (mm)", ".3f"),
            "trip_worst_mm": ("99.9th percentile", ".2f"),
        },
    ),
    "old_pairs": ("Fixed scans over 60", compared("Dice", "greedy's", ".3f", "+.3f")),
    "scales": ("HAMMER's scales", compared("Error (mm)", "With learned scales", ".2f", "+.2g")),
    "neighbours": (
        "Measure",
        {
            "search": ("Search", ".2f"),
            "edges": ("The paper's score alone", ".2f"),
            "correlation": ("Correlation", ".2f"),
            "interval": ("Search's lead over correlation, 95% interval", "+.2f"),
        },
    ),
    "chosen": ("Dice of a majority vote", compared("Searched", "Random", ".3f", "+.3f")),
    "structures": (
        "Difference, as a share of chance's",
        {
            "volume": ("Log volume", ".2f"),
            "interval": ("95% interval", ".2f"),
            "edges": ("By edges", ".2f"),
            "form": ("Form", ".2f"),
            "edges_form": ("By edges", ".2f"),
        },
    ),
    "search": ("Among all 26 brains", FACTS),
    "index": (
        "Entries",
        {
            "query_s": ("Ranking alone (s)", ".2g"),
            "exact_s": ("With `--exact`", ".2g"),
            "GB": MEMORY,
            "recall": ("Top ten found", ".0%"),
            "search_s": ("Whole `search` (s)", ".1f"),
            "add_s": ("Whole `add` of one brain (s)", ".1f"),
            "kB": ("Index (kB a scan)", ".0f"),
        },
    ),
    "matches": (
        "Mean error (mm)",
        {
            **{name: (f"`{name}`", ".2f") for name in ("affine", "direct", "pca", "shape", "registration", "refined")},
            "model": ("With a model", ".2f"),
            "collection": ("With a collection", ".2f"),
            "greedy": ("greedy", ".2f"),
        },
    ),
    "raters": (
        "Mean error (mm)",
        compared("Plain registration", "The default", ".2f", "+.2f") | {"median_mm": ("Its median", ".2f")},
    ),
    "match_gains": ("Error (mm)", compared("Plain registration", "This method", ".2f", "+.2f")),
    "fiducials": ("Fiducials, both ways", {"mean_mm": ("Mean error (mm)", ".3g"), "median_mm": ("Median", ".2f")}),
    "flags": (
        "Landmarks",
        {
            "AUC": ("The error bar's AUC for errors over 3 mm", ".2f"),
            "within": ("True points within it", ".0%"),
            "flagged": ("Flagged", ""),
            "flagged_mm": ("Their error (mm)", ".1f"),
            "rest_mm": ("That of the rest", ".1f"),
        },
    ),
    "warps": ("What", FACTS),
    "bumps": (
        "Planted",
        {
            "found": ("A finding", ""),
            "placed": ("With its peak inside", ""),
            "height_mm": ("Median peak (mm)", ".2f"),
        },
    ),
    "legality": (
        "Classifier",
        {
            "illegal_passed": ("Illegal shapes passed", ""),
            "false_alarms": ("False alarms", ""),
            "AUC": ("AUC", ".3f"),
            "fewest": ("Misclassified by the best limit in hindsight", "d"),
            "caught_more": ("Caught beyond the linear model (points)", ".0f"),
            "interval": ("95% interval", ".0f"),
        },
    ),
}

WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 330, 330, 46, 314, 34, 280
OURS, THEIRS = "#d55e00", "#0072b2"
TIMES = (0.01, 0.1, 1, 10, 100)


def read_figures(file=FIGURES):
    return json.loads(file.read_text(encoding="utf-8"))


def rows_of(table, sections):
    """A table's figures by row and by column, gathered from all sections."""
    rows = {}
    for section in sections.values():
        for title, figures in section["tables"].get(table, {}).items():
            rows.setdefault(title, {}).update(figures)
    return rows


def cell(figure, form):
    if isinstance(figure, list):
        return " to ".join(cell(end, form) for end in figure)
    return figure if isinstance(figure, str) else format(figure, form)


def markdown(headings, rows):
    return "".join(f"| {' | '.join(row)} |\n".replace("  ", " ") for row in (headings, ["---"] * len(headings), *rows))


def table_text(table, sections):
    """A table in Markdown, without the columns that are empty."""
    if table == "measured":
        return conditions_text(sections)
    (corner, columns), rows = TABLES[table], rows_of(table, sections)
    columns = {key: column for key, column in columns.items() if any(key in row for row in rows.values())}
    cells = [
        [title, *(cell(row.get(key, ""), form) for key, (_, form) in columns.items())] for title, row in rows.items()
    ]
    return markdown([corner, *(heading for heading, _ in columns.values())], cells)


def conditions_text(sections):
    """The table that says on which release, commit and processor each section was measured."""
    groups = {}
    for name, section in sections.items():
        groups.setdefault((section["release"], section["processor"]), {}).setdefault(section["commit"], []).append(name)
    most = max((names for commits in groups.values() for names in commits.values()), key=len)

    def listed(names):
        return "all others" if names is most else ", ".join(f"`{name}`" for name in names)

    rows = [
        [*conditions, "; ".join(f"{commit}: {listed(names)}" for commit, names in commits.items())]
        for conditions, commits in groups.items()
    ]
    return markdown(["Release", "Processor", "Commits, and the sections measured on each"], rows)


def page_text(sections):
    """The page as it stands, with the table after each comment made anew."""
    marked = re.compile(r"^<!--(\w+)-->\n\n(\|.*\n)*", re.MULTILINE)
    return marked.sub(lambda found: f"<!--{found[1]}-->\n\n{table_text(found[1], sections)}", PAGE.read_text("utf-8"))


def text(x: float, y: float, words: object, anchor: str = "middle", color: str = "#333") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" fill="{color}">{words}</text>'


def panel(task: str, rows: dict[str, dict[str, float]]) -> str:
    """One half of the plot, in SVG: the Dice of each program that was timed, against that time."""
    programs = [(title.replace("`", ""), row["pairs"], row["dice"]) for title, row in rows.items() if "pairs" in row]
    scores = [dice for *_, dice in programs]
    low, high = math.floor(50 * min(scores) - 0.2), math.ceil(50 * max(scores) + 0.2)

    def across(pairs: float) -> float:
        return LEFT + (RIGHT - LEFT) * math.log(pairs / TIMES[0]) / math.log(TIMES[-1] / TIMES[0])

    def down(dice: float) -> float:
        return BOTTOM - (BOTTOM - TOP) * (50 * dice - low) / (high - low)

    middle = (LEFT + RIGHT) / 2
    parts = [text(middle, 20, f"{task}: Dice"), text(middle, BOTTOM + 36, "Time, where greedy's for one pair is 1")]
    for pairs in TIMES:
        parts += [f'<path d="M{across(pairs):.0f} {TOP}V{BOTTOM}"/>', text(across(pairs), BOTTOM + 16, pairs)]
    for dice in (n / 50 for n in range(low, high + 1)):
        parts += [f'<path d="M{LEFT} {down(dice):.0f}H{RIGHT}"/>', text(LEFT - 5, down(dice) + 4, f"{dice:.2f}", "end")]
    for name, pairs, dice in programs:
        x, y, color = across(pairs), down(dice), OURS if name.startswith("BrainShape") else THEIRS
        side = 1 if x + 6 * len(name) < RIGHT else -1
        parts.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="4" fill="{color}"/>')
        parts.append(text(x + 7 * side, y + 4, name, "start" if side > 0 else "end", color))
    return "\n".join(parts)


def plot_text(sections):
    panels = [
        f'<g transform="translate({n * WIDTH})">{panel(TABLES[table][0], rows_of(table, sections))}</g>'
        for n, table in enumerate(("registering", "fusing"))
    ]
    width = len(panels) * WIDTH
    start = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {HEIGHT}" '
    start += f'font-family="sans-serif" font-size="11"><rect width="{width}" height="{HEIGHT}" fill="white"/>'
    return "\n".join([start, *panels, "</svg>\n"]).replace("<path ", '<path stroke="#dde2e9" ')


def write():
    sections = read_figures()
    PAGE.write_text(page_text(sections), "utf-8")
    PLOT.write_text(plot_text(sections), "utf-8")


if __name__ == "__main__":
    write()
