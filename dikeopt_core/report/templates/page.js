const collator = new Intl.Collator(document.documentElement.lang, { numeric: true });

function compareCells(a, b, direction) {
  if (!("value" in a.dataset)) return direction * collator.compare(a.textContent, b.textContent);
  const [x, y] = [a.dataset.value, b.dataset.value];
  // Empty cells go last in both directions.
  return x === "" || y === "" ? (x === "") - (y === "") : direction * (x - y);
}

for (const heading of document.querySelectorAll("table.sortable thead th")) {
  const body = heading.closest("table").tBodies[0];
  const sort = () => {
    const direction = heading.ariaSort === "ascending" ? -1 : 1;
    for (const other of heading.parentNode.children) other.ariaSort = null;
    heading.ariaSort = direction > 0 ? "ascending" : "descending";
    const at = heading.cellIndex;
    body.append(...[...body.rows].sort((a, b) => compareCells(a.cells[at], b.cells[at], direction)));
  };
  heading.tabIndex = 0;
  heading.addEventListener("click", sort);
  heading.addEventListener("keydown", (event) => event.key === "Enter" && sort());
}
