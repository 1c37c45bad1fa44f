// Draws each .chart from the Plotly figure inside it.
"use strict";
(() => {
  const PRINT_WIDTH_PX = 680; // fits A4 and Letter within the margins of clinic.css
  const TICK_ROOM_PX = 58;
  const TICK_STRIDES = [1, 2, 3, 4, 6, 8, 14, 28, 56, 112];
  const hasMouse = matchMedia("(pointer: fine)").matches;
  let isPrinting = false;

  // Keep as many of the x axis's labels as the width has room for.
  function thinnedTicks({ tickvals, ticktext }, plotWidth) {
    const fits = (stride) => (tickvals.length / stride) * TICK_ROOM_PX <= plotWidth;
    const stride = TICK_STRIDES.find(fits) ?? tickvals.length;
    const kept = (_, index) => index % stride === 0;
    return { tickvals: tickvals.filter(kept), ticktext: ticktext.filter(kept) };
  }

  function draw(chart, width) {
    if (!width || width === chart.width) return;
    chart.width = width;
    const { data, layout } = structuredClone(chart.figure);
    Object.assign(layout, { width, dragmode: hasMouse && "zoom" }); // a finger must scroll the page
    Object.assign(layout.xaxis, thinnedTicks(layout.xaxis, width - layout.margin.l));
    Plotly.react(chart.plot, data, layout, { displayModeBar: false, showTips: false });
  }

  function linkToDays({ box, plot, figure }) {
    if (!box.dataset.dayLink) return;
    plot.on("plotly_click", ({ points }) => {
      const url = new URL(box.dataset.dayLink, location.href);
      url.searchParams.set("date", figure.dates[Math.round(points[0][figure.dateAxis])]);
      location.assign(url);
    });
  }

  const charts = [...document.querySelectorAll(".chart")].map((box) => {
    const figure = JSON.parse(box.querySelector("script").textContent);
    const chart = { box, figure, plot: box.appendChild(document.createElement("div")) };
    draw(chart, box.clientWidth || PRINT_WIDTH_PX);
    linkToDays(chart);
    return chart;
  });

  function drawAll() {
    for (const chart of charts) draw(chart, isPrinting ? PRINT_WIDTH_PX : chart.box.clientWidth);
  }

  addEventListener("resize", drawAll);
  addEventListener("beforeprint", () => {
    isPrinting = true;
    drawAll();
  });
  addEventListener("afterprint", () => {
    isPrinting = false;
    drawAll();
  });

  // Leave unused filters out of the URL, so that it stays short enough to read and pass on.
  document.querySelector(".filters form")?.addEventListener("formdata", ({ formData }) => {
    for (const [name, value] of [...formData]) if (!value) formData.delete(name);
  });
})();
