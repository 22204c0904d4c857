"use strict";
const figures = [...document.querySelectorAll("figure")];
const AXIS = {gridcolor: "#e9ecef", zerolinecolor: "#7b8794", automargin: true};

// Row names stand above their rows, where a narrow screen has room for them.
function rowLabels(rows, width) {
  const most = Math.floor(width / 7), head = Math.floor(most / 3);
  return rows.map((name, row) => ({
    text: (name.length > most ? name.slice(0, head) + "\u2026" + name.slice(head + 1 - most) : name)
      .replace(/[&<>%$]/g, sign => `&#${sign.charCodeAt(0)};`),
    xref: "paper", x: 0, xanchor: "left", y: row, yanchor: "bottom", yshift: 7,
    showarrow: false, borderpad: 0, bgcolor: "rgba(255,255,255,0.8)",
  }));
}

// A line under each row's name carries its dots.
function rowLines(rows) {
  return rows.map((_, row) => ({
    type: "line", layer: "below", xref: "paper", x0: 0, x1: 1, y0: row, y1: row, line: {color: "#cbd2d9", width: 1},
  }));
}

// Of the labels that overlap, the first stays. Hovering still shows the others.
function thinLabels(plot) {
  const shown = [];
  for (const label of plot.querySelectorAll(".textpoint")) {
    const box = label.getBoundingClientRect();
    const clashes = shown.some(b => b.left < box.right && box.left < b.right && b.top < box.bottom && box.top < b.bottom);
    label.style.visibility = clashes ? "hidden" : "";
    if (!clashes) shown.push(box);
  }
}

function markWide(table) {
  const hidden = table.scrollWidth - table.clientWidth;
  table.classList.toggle("wider", hidden > 1);
  table.classList.toggle("more", hidden - table.scrollLeft > 1);
}

function draw(figure) {
  const plot = figure.querySelector(".plot"), width = plot.clientWidth;
  if (figure.closest("details:not([open])") || !width || figure.drawnAt === width) return;
  figure.drawnAt = width;
  const {data, layout, rows} = JSON.parse(figure.querySelector("script").textContent);
  for (const side of ["xaxis", "yaxis"]) {
    layout[side] = {...AXIS, ...layout[side]};
    layout[side].title.standoff = 8;
  }
  Plotly.newPlot(plot, data, {
    ...layout, width, annotations: rowLabels(rows, width), shapes: rowLines(rows),
    showlegend: false, barmode: "relative",
    hovermode: "closest", margin: {l: 8, r: 14, t: 8, b: 24},
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    font: {family: getComputedStyle(document.body).fontFamily, size: 12, color: "#3e4c59"},
  }, {displayModeBar: false, typesetMath: false});
  thinLabels(plot);
  plot.on("plotly_afterplot", () => thinLabels(plot));
  if (figure.querySelector('[aria-pressed="true"]')) pick(figure);
}

// The series chosen in the legend stand out. With none chosen, all do.
function pick(figure) {
  const plot = figure.querySelector(".plot");
  if (!plot.data) return;
  const chosen = [...figure.querySelectorAll(".legend button")].map(key => key.ariaPressed === "true");
  const faded = trace => chosen.includes(true) && !chosen[trace.meta];
  Plotly.restyle(plot, {opacity: plot.data.map(trace => faded(trace) ? 0.12 : 1)});
}

// One chart a turn, so that a long page answers at once.
async function drawAll() {
  document.querySelectorAll(".scroll").forEach(markWide);
  for (const figure of figures) {
    draw(figure);
    await new Promise(resume => setTimeout(resume));
  }
  document.body.dataset.drawn = "all";
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0], down = heading.ariaSort !== "descending";
  for (const other of heading.parentNode.children) other.ariaSort = null;
  heading.ariaSort = down ? "descending" : "ascending";
  const text = row => row.cells[heading.cellIndex].textContent;
  const number = row => parseFloat(text(row).replaceAll(",", "")), sign = down ? -1 : 1;
  const order = heading.classList.contains("n")
    ? (a, b) => isNaN(number(a)) - isNaN(number(b)) || sign * (number(a) - number(b))
    : (a, b) => sign * text(a).localeCompare(text(b), "en", {numeric: true});
  body.append(...[...body.rows].sort(order));
}

document.addEventListener("click", ({target}) => {
  const key = target.closest(".legend button"), heading = target.closest("th");
  if (heading) sortBy(heading);
  if (key) {
    key.ariaPressed = String(key.ariaPressed !== "true");
    pick(key.closest("figure"));
  }
});
document.addEventListener("scroll", ({target}) => target.matches?.(".scroll") && markWide(target), true);
document.addEventListener("toggle", drawAll, true);
let resizing, opened = [];
addEventListener("resize", () => {
  clearTimeout(resizing);
  resizing = setTimeout(drawAll, 150);
});
addEventListener("beforeprint", () => {
  opened = [...document.querySelectorAll("details:not([open])")];
  for (const fold of opened) fold.open = true;
  document.body.classList.add("printing");
  figures.forEach(draw);
});
addEventListener("afterprint", () => {
  for (const fold of opened) fold.open = false;
  document.body.classList.remove("printing");
  drawAll();
});
drawAll();
