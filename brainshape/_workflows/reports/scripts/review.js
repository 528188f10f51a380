// Filtering, sorting and stepping through a cohort's scans, and saving which are accepted and which rejected.

const root = document.querySelector(".review");
const tools = root.querySelector(".tools");
const cards = [...root.querySelectorAll("figure")];
const [search, show, order] = ["input", "[name=show]", "[name=order]"].map((selector) => tools.querySelector(selector));
const values = new Map(cards.map((card) => [card, JSON.parse(card.dataset.values)]));
let shown = cards;
let current = null;

// Decisions outlast a reload, and lapse with a scan's labels. Once saved they also lapse when the report is written
// again, since it then shows what the file says.
const storageKey = (card) => JSON.stringify([location.pathname, card.dataset.id, card.dataset.key]);
const keep = (card, savedFrom) =>
  withStorage((storage) => storage.setItem(storageKey(card), JSON.stringify([card.dataset.decision, savedFrom])));

function withStorage(use) {
  try {
    use(localStorage);
  } catch {
    // A browser may deny it to a local file.
  }
}

function count() {
  const of = (decision) => cards.filter((card) => card.dataset.decision === decision).length;
  const text = `${shown.length} shown, ${of("accept")} accepted, ${of("reject")} rejected, ${of("")} undecided`;
  tools.querySelector("output").textContent = text;
}

function select(card, scroll = true) {
  current?.classList.remove("current");
  current = card ?? null;
  current?.classList.add("current");
  if (scroll) current?.scrollIntoView({ block: "center" });
}

function compare(a, b) {
  if (a === null || b === null) return (a === null) - (b === null);
  return typeof a === "number" && typeof b === "number"
    ? a - b
    : String(a).localeCompare(b, undefined, { numeric: true });
}

function arrange() {
  const words = search.value.toLowerCase().split(/\s+/);
  const byOrder = (a, b) => compare(values.get(a)[order.value], values.get(b)[order.value]);
  const sorted = order.value ? [...cards].sort(byOrder) : cards;
  for (const [place, card] of sorted.entries()) {
    const text = `${card.textContent} ${values.get(card).join(" ")}`.toLowerCase();
    const kind =
      !show.value || card.classList.contains(show.value) || show.value === (card.dataset.decision || "undecided");
    card.hidden = !kind || !words.every((word) => text.includes(word));
    card.style.order = place;
  }
  shown = sorted.filter((card) => !card.hidden);
  select(shown[0], false);
  count();
}

function step(by) {
  select(shown[shown.indexOf(current) + by] ?? current);
}

function decide(decision) {
  if (!current) return;
  current.dataset.decision = decision;
  keep(current, null);
  count();
  if (decision) step(1);
}

function save() {
  const cell = (text) => `"${text.replace(/^(?=\s*[=+@-])/, "'").replaceAll('"', '""')}"`; // no spreadsheet runs it
  const rows = cards.map((card) => card.dataset).filter(({ decision }) => decision);
  const lines = rows.map(({ decision, id, key }) => [decision, id, key].map(cell).join(","));
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([["decision,id,labels", ...lines, ""].join("\n")], { type: "text/csv" }));
  link.download = "review.csv";
  link.click();
  for (const card of cards) keep(card, document.lastModified);
}

const KEYS = {
  j: () => step(1),
  arrowright: () => step(1),
  k: () => step(-1),
  arrowleft: () => step(-1),
  a: () => decide("accept"),
  r: () => decide("reject"),
  u: () => decide(""),
  o: () => current?.querySelector("a").click(),
};

addEventListener("keydown", (event) => {
  if (event.target !== search && !(event.ctrlKey || event.metaKey || event.altKey)) KEYS[event.key.toLowerCase()]?.();
});
for (const button of tools.querySelectorAll("[data-key]")) button.addEventListener("click", KEYS[button.dataset.key]);
for (const card of cards) {
  card.addEventListener("click", () => select(card, false));
  withStorage((storage) => {
    const kept = JSON.parse(storage.getItem(storageKey(card)));
    if (kept && [null, document.lastModified].includes(kept[1])) card.dataset.decision = kept[0];
  });
}
for (const list of [show, order]) {
  list.addEventListener("change", () => {
    arrange();
    list.blur(); // or the next key would choose from it
  });
}
search.addEventListener("input", arrange);
tools.querySelector("[name=save]").addEventListener("click", save);
tools.hidden = false;
arrange();
