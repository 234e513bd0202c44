const map = document.getElementById("map");
const tip = document.getElementById("tip");
const picks = [...map.querySelectorAll(".pick")];
const clamp = (value, low, high) => Math.max(low, Math.min(value, high));

// Push overlapping markers apart, and join each to its true place.
function spreadPicks() {
  const width = map.clientWidth, height = map.clientHeight;
  const size = (picks[0]?.offsetWidth ?? 0) + 2;
  const homes = picks.map((pick) => [pick.dataset.x * width / 100, pick.dataset.y * height / 100]);
  const spots = homes.map(([x, y], k) => [x + Math.cos(k) / 10, y + Math.sin(k) / 10]);
  for (let round = 0; round < 150; round++) {
    for (const [k, spot] of spots.entries()) {
      for (const other of spots.slice(0, k)) {
        const across = spot[0] - other[0], down = spot[1] - other[1];
        const gap = Math.hypot(across, down) || 1;
        const push = Math.max(size - gap, 0) / gap / 2;
        spot[0] += across * push; spot[1] += down * push;
        other[0] -= across * push; other[1] -= down * push;
      }
      spot[0] = clamp(spot[0], size / 2, width - size / 2);
      spot[1] = clamp(spot[1], size / 2, height - size / 2);
    }
  }
  let leaders = "";
  for (const [k, [x, y]] of spots.entries()) {
    const [homeX, homeY] = homes[k];
    picks[k].style.left = 100 * x / width + "%";
    picks[k].style.top = 100 * y / height + "%";
    leaders += `<line x1="${homeX}" y1="${homeY}" x2="${x}" y2="${y}"/><circle cx="${homeX}" cy="${homeY}" r="1.5"/>`;
  }
  document.getElementById("leaders").innerHTML = leaders;
}

// A name moves round what is in its way, and is hidden if no side will do.
function placeLabels() {
  const frame = map.getBoundingClientRect();
  const taken = [...picks, map.querySelector(".scale")].map((each) => each.getBoundingClientRect());
  const overlap = (a, b) => a.left < b.right + 3 && b.left < a.right + 3 && a.top < b.bottom && b.top < a.bottom;
  const within = (box) => box.left > frame.left && box.right < frame.right && box.top > frame.top && box.bottom < frame.bottom;
  for (const [rank, label] of map.querySelectorAll(".label").entries()) {
    label.hidden = false;
    const aside = label.offsetWidth / 2 + 20;
    const shifts = [[0, 0], [0, -21], [0, 21], [aside, 0], [-aside, 0], [0, -42], [0, 42]];
    // Only the largest places may stray far, and small ones not at all on a small map.
    const tries = rank < 2 ? shifts.length : frame.width > 600 ? 3 : 1;
    label.hidden = !shifts.slice(0, tries).some(([across, down]) => {
      label.style.margin = `${down}px 0 0 ${across}px`;
      const box = label.getBoundingClientRect();
      return within(box) && !taken.some((other) => overlap(box, other)) && taken.push(box);
    });
  }
}

function showDetails(event) {
  const text = event.target.dataset?.tip;
  tip.hidden = !text;
  if (!text) return;
  tip.textContent = text;
  const frame = map.getBoundingClientRect(), box = event.target.getBoundingClientRect();
  const x = (event.clientX || box.left) - frame.left, y = (event.clientY || box.top) - frame.top;
  const above = y - tip.offsetHeight - 18;
  tip.style.left = clamp(x - tip.offsetWidth / 2, 2, frame.width - tip.offsetWidth - 4) + "px";
  tip.style.top = (above > 0 ? above : y + 22) + "px";
}

function sortBy(header) {
  const table = header.closest("table"), body = table.tBodies[0];
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of table.querySelectorAll("th")) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const compare = (a, b) => "sort" in a.dataset ? a.dataset.sort - b.dataset.sort : a.textContent.localeCompare(b.textContent);
  const cell = (row) => row.cells[header.cellIndex];
  body.append(...[...body.rows].sort((a, b) => sign * compare(cell(a), cell(b))));
}

for (const kind of ["mousemove", "click", "focusin"]) map.addEventListener(kind, showDetails);
map.addEventListener("mouseleave", () => { tip.hidden = true; });
for (const header of document.querySelectorAll(".sortable th")) header.addEventListener("click", () => sortBy(header));
for (const choice of document.querySelectorAll("[name=layer]")) {
  choice.addEventListener("change", () => {
    map.dataset.layer = choice.value;
    for (const legend of document.querySelectorAll("[data-for]")) legend.hidden = !legend.dataset.for.includes(choice.value);
  });
}
new ResizeObserver(() => { spreadPicks(); placeLabels(); }).observe(map);
