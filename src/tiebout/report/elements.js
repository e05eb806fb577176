// What every page needs: making elements, and tables that sort.
"use strict";

const byId = (id) => document.getElementById(id);
const read = (id) => byId(id) && JSON.parse(byId(id).textContent);
const counted = (number) => number.toLocaleString("en");

function make(name, attributes, ...children) {
  const isShape = ["path", "line", "circle"].includes(name);
  const element = isShape
    ? document.createElementNS(byId("map").namespaceURI, name)
    : document.createElement(name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.append(...children);
  return element;
}

// Whatever can be clicked holds a button, so that the keyboard reaches it too.
const button = (...children) => make("button", { type: "button" }, ...children);

const collate = new Intl.Collator("en", { numeric: true }).compare;

// Orders by `key`, with null last in both directions. `direction` is 1 or -1.
function sorted(items, key, direction) {
  const compare = (a, b) => (typeof a === "string" ? collate(a, b) : (a > b) - (a < b));
  return items
    .map((item) => [key(item), item])
    .sort(([a], [b]) => (a === null) - (b === null) || (a === null ? 0 : direction * compare(a, b)))
    .map(([, item]) => item);
}

// Marks the heading of the column that a table is sorted by, or none if `column` is -1.
function markSorted(table, column, direction) {
  const heads = table.tHead.rows[0].cells;
  for (const head of heads) head.removeAttribute("aria-sort");
  heads[column]?.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
}

// Makes headings buttons that call `sort(column, direction)`. Numbers go highest first.
function sortOnClick(table, sort) {
  [...table.tHead.rows[0].cells].forEach((head, column) => {
    head.replaceChildren(button(...head.childNodes));
    head.addEventListener("click", () => {
      const now = head.getAttribute("aria-sort");
      const rising = now ? now === "descending" : head.classList.contains("text");
      sort(column, rising ? 1 : -1);
    });
  });
}

document.body.classList.add("with-script");
for (const table of document.querySelectorAll("table[data-sortable]")) {
  sortOnClick(table, (column, direction) => {
    const key = ({ cells: { [column]: cell } }) =>
      cell.classList.contains("text") ? cell.textContent : cell.dataset.key ? +cell.dataset.key : null;
    table.tBodies[0].append(...sorted([...table.tBodies[0].rows], key, direction));
    markSorted(table, column, direction);
  });
}
