"""Draw docs/pictures/peers.svg from the table under "Beside other programs" in the benchmarks."""

from __future__ import annotations

import math
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"
WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 330, 330, 46, 314, 34, 280
OURS, THEIRS = "#d55e00", "#0072b2"
TIMES = (0.01, 0.1, 1, 10, 100)


def table() -> dict[str, list[tuple[str, float, float]]]:
    """For each task, the programs with their greedy pairs and their Dice."""
    section = (DOCS / "methods" / "benchmarks.md").read_text("utf-8").split("## Beside other programs")[1]
    lines = [line for line in section.split("\n## ")[0].splitlines() if line.startswith("|")]
    tasks: dict[str, list[tuple[str, float, float]]] = {}
    for line in lines[2:]:
        task, program, pairs, dice = (cell.strip() for cell in line.strip("|").split("|"))
        tasks.setdefault(task or list(tasks)[-1], []).append((program.replace("`", ""), float(pairs), float(dice)))
    return tasks


def text(x: float, y: float, words: object, anchor: str = "middle", color: str = "#333") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" fill="{color}">{words}</text>'


def panel(task: str, programs: list[tuple[str, float, float]]) -> str:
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


def main() -> None:
    panels = [f'<g transform="translate({n * WIDTH})">{panel(*one)}</g>' for n, one in enumerate(table().items())]
    width = len(panels) * WIDTH
    start = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {HEIGHT}" '
    start += f'font-family="sans-serif" font-size="11"><rect width="{width}" height="{HEIGHT}" fill="white"/>'
    picture = "\n".join([start, *panels, "</svg>\n"]).replace("<path ", '<path stroke="#dde2e9" ')
    (DOCS / "pictures" / "peers.svg").write_text(picture, "utf-8")


if __name__ == "__main__":
    main()
