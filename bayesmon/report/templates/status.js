// Sorts and filters the status table. It only moves rows, and never turns a label into markup.
(() => {
  const table = document.getElementById("status");
  const body = table.tBodies[0];
  const headings = [...table.tHead.rows[0].cells];
  const select = document.querySelector("#choice select");
  const asWritten = [...body.rows];
  // The `window` shown, and the column to `sort` by with its `order`. All may be absent.
  let chosen = {};

  function show() {
    const column = headings.findIndex((heading) => heading.textContent === chosen.sort);
    const sign = chosen.order === "descending" ? -1 : 1;
    for (const heading of headings) heading.removeAttribute("aria-sort");
    headings[column]?.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const rows = column < 0 ? asWritten : [...asWritten].sort((first, second) => {
      const [a, b] = [first, second].map((row) => row.cells[column].dataset.key);
      // Empty cells come last in either direction.
      if (a === undefined || b === undefined) return (a === undefined) - (b === undefined);
      return sign * (column === 0 ? a.localeCompare(b, undefined, { numeric: true }) : a - b);
    });
    for (const row of rows) body.append(row);

    select.value = [...select.options].some((option) => option.value === chosen.window) ? chosen.window : "";
    for (const row of rows) row.hidden = select.value !== "" && row.dataset.window !== select.value;
    document.getElementById("shown").textContent = `Shown: ${select.selectedOptions[0].text}.`;
  }

  function choose(changes) {
    chosen = { ...chosen, ...changes };
    address.write(chosen);
    show();
  }

  for (const heading of headings) {
    const button = document.createElement("button");
    button.textContent = heading.textContent;
    button.addEventListener("click", () => choose({
      sort: heading.textContent,
      order: heading.getAttribute("aria-sort") === "ascending" ? "descending" : "ascending",
    }));
    heading.replaceChildren(button);
  }
  select.addEventListener("change", () => choose({ window: select.value }));
  document.getElementById("choice").hidden = false;
  address.follow((choices) => {
    chosen = Object.fromEntries(choices);
    show();
  });
})();
