// Sorts and filters the table of lenses.
"use strict";
const table = document.getElementById("lenses");
const rows = [...table.tBodies[0].rows];
const headings = [...table.tHead.rows[0].cells];
const search = document.getElementById("search");
const state = document.getElementById("state");
const natural = new Intl.Collator("en", { numeric: true });

function sortBy(heading) {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of headings) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  rows.sort((above, below) => {
    const [a, b] = [above, below].map((row) => row.cells[heading.cellIndex]);
    // Empty cells go last in either direction.
    if (!a.textContent || !b.textContent) return !a.textContent - !b.textContent;
    if ("value" in a.dataset) return sign * (a.dataset.value - b.dataset.value);
    return sign * natural.compare(a.textContent, b.textContent);
  });
  table.tBodies[0].replaceChildren();
  for (const row of rows) table.tBodies[0].append(row);
}

function filter() {
  const wanted = search.value.toLowerCase();
  for (const row of rows) {
    const inState = !state.value || row.dataset.state === state.value;
    row.hidden = !(inState && row.textContent.toLowerCase().includes(wanted));
  }
}

for (const heading of headings) heading.addEventListener("click", () => sortBy(heading));
for (const control of [search, state]) control.addEventListener("input", filter);
