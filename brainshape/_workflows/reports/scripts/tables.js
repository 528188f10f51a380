// A click on a heading sorts the table by that column, within each of its groups.

function sortKey(cell) {
  const text = cell.textContent.trim();
  const number = parseFloat(text.replace(/^[<>]/, "").replaceAll(",", ""));
  return cell.matches(".number") && !Number.isNaN(number) ? number : text;
}

function compare(a, b) {
  if (typeof a === "number" && typeof b === "number") return a - b;
  return String(a).localeCompare(String(b), undefined, { numeric: true });
}

function sortBy(heading) {
  const sense = heading.ariaSort === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.ariaSort = null;
  heading.ariaSort = sense > 0 ? "ascending" : "descending";
  for (const group of heading.closest("table").tBodies) {
    const rows = [...group.querySelectorAll("tr:not(.group)")].map((row) => [
      sortKey(row.cells[heading.cellIndex]),
      row,
    ]);
    rows.sort(([a], [b]) => (a === "") - (b === "") || sense * compare(a, b));
    for (const [, row] of rows) group.append(row);
  }
}

for (const heading of document.querySelectorAll("thead th")) {
  heading.tabIndex = 0;
  heading.addEventListener("click", () => sortBy(heading));
  heading.addEventListener("keydown", (event) => event.key === "Enter" && sortBy(heading));
}
