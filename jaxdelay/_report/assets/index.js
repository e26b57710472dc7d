// Sorts and filters the table of lenses.
"use strict";
const table = document.getElementById("lenses");
const rows = [...table.tBodies[0].rows];
const headings = [...table.tHead.rows[0].cells];
const search = document.getElementById("search");
const state = document.getElementById("state");
const natural = new Intl.Collator("en", { numeric: true });

function sortBy(heading, sign) {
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
  const wanted = search.value.trim().replace(/\s+/g, " ").toLowerCase();
  for (const row of rows) {
    const inState = !state.value || row.dataset.state.split(" ").includes(state.value);
    row.hidden = !(inState && row.textContent.toLowerCase().includes(wanted));
  }
}

// The view is kept for as long as the tab, so that it is the same after a visit to a lens.
const view = { sorts: [], search: "", state: "" };
function remember() {
  Object.assign(view, { search: search.value, state: state.value });
  try { sessionStorage.setItem(location.pathname, JSON.stringify(view)); } catch { /* It may be denied. */ }
}
try { Object.assign(view, JSON.parse(sessionStorage.getItem(location.pathname))); } catch { /* As above. */ }
// Earlier sorts break the ties of later ones.
for (const [column, sign] of view.sorts) if (headings[column]) sortBy(headings[column], sign);
[search.value, state.value] = [view.search, view.state];
filter();

headings.forEach((heading, column) => heading.addEventListener("click", () => {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  view.sorts = [...view.sorts.filter(([other]) => other !== column), [column, sign]];
  sortBy(heading, sign);
  remember();
}));
for (const control of [search, state]) control.addEventListener("input", () => { filter(); remember(); });
