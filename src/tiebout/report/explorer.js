// The map, ranking, card and table of regions. Every number and colour comes ready in the data.
//
// What the reader has chosen is one object, `view`. Controls only change it, `draw` sets the page
// and the controls from it, and the address holds it. So they agree after Back, and in print.

function explore(data, scenarios) {
  const PAGE = 15; // rows of the table, at first
  const END = 10; // rows at each end of a long table, in print
  const columns = new Map(data.columns.map((column) => [column.name, column]));
  const listed = data.listed.map((name) => columns.get(name));
  const zooms = new Map([...(byId("zoom")?.options ?? [])].map((each) => [each.value, each.text]));
  const map = byId("map");
  const shapes = new Map([...(byId("regions")?.children ?? [])].map((s) => [+s.dataset.region, s]));
  const everyRegion = [...data.codes.keys()];
  let rowsWanted = PAGE;
  let isPrinting = false;

  // The view, and the address. Each part is text: its value when the page opens, then any other.

  const choices = {
    scenario: [data.frame + 1, ...scenarios.map((_, k) => k + 1)].map(String),
    show: data.layers.length ? data.layers : [""],
    zoom: ["", ...zooms.keys()],
    region: [data.codes[data.chosen] ?? "", "", ...data.codes],
    sort: ["", "name", ...data.listed],
    order: ["falling", "rising"],
  };
  const view = {};

  function readAddress() {
    const given = new URLSearchParams(location.hash.slice(1));
    for (const [part, known] of Object.entries(choices)) {
      view[part] = known.includes(given.get(part)) ? given.get(part) : known[0];
    }
    draw();
  }

  function writeAddress() {
    const changed = Object.entries(view).filter(([part, value]) => value !== choices[part][0]);
    history.replaceState(null, "", `#${new URLSearchParams(changed)}`);
  }

  function change(parts) {
    Object.assign(view, parts);
    draw();
    writeAddress();
  }

  // What the view comes to.

  const layer = () => columns.get(view.show);
  const chosen = () => (view.region ? data.codes.indexOf(view.region) : null);
  const cellsOf = (column) => column.frames[view.scenario - 1] ?? column.frames[0];
  const textOf = (column, k) => cellsOf(column).texts[cellsOf(column).places[k]];
  const mainColumns = () => [...new Set([layer(), ...listed])].filter(Boolean);
  const isInAState = () => Boolean(view.zoom && data.within?.includes(view.zoom));
  const regionsInView = () => (isInAState() ? everyRegion.filter((k) => data.within[k] === view.zoom) : everyRegion);
  const where = () => (isInAState() ? ` in ${zooms.get(view.zoom)}` : "");

  const endsOf = (items, count) => items.filter((_, k) => k < count || k >= items.length - count);

  // Regions in the order of a column. Those with no value come last.
  function ordered(regions, column, direction) {
    const { places, blanks, sizes } = cellsOf(column);
    const finely = sizes ? sorted(regions, (k) => sizes[k], direction) : regions;
    return sorted(finely, (k) => (places[k] < blanks ? null : places[k]), direction);
  }

  // Drawing.

  function draw() {
    if (scenarios.length) drawScenario();
    if (layer()) {
      byId("layer").value = view.show;
      byId("ranking").replaceChildren(ranking(layer()));
    }
    if (map) drawMap();
    if (byId("card")) drawCard();
    drawTable();
  }

  function drawScenario() {
    const { words, values, at } = scenarios[view.scenario - 1];
    byId("slider").value = view.scenario - 1;
    byId("slider").setAttribute("aria-valuetext", words);
    byId("scenario").textContent = words;
    document.querySelectorAll(".beside .tiles strong").forEach((tile, k) => (tile.textContent = values[k]));
    if (at) ["cx", "cy"].forEach((name, k) => byId("cursor").setAttribute(name, at[k]));
  }

  function drawMap() {
    // These two are markup that the page's writer made, with every name escaped.
    byId("caption").innerHTML = layer().caption;
    byId("legend").innerHTML = layer().legend;
    if (view.zoom) byId("caption").firstChild.prepend(`${zooms.get(view.zoom)}: `);
    const { colours } = cellsOf(layer());
    for (const [k, shape] of shapes) {
      if (shape.getAttribute("class") !== colours[k]) shape.setAttribute("class", colours[k]);
    }
    for (const chip of document.querySelectorAll("#unmapped li")) {
      chip.querySelector("i").className = colours[chip.dataset.region];
    }
    const frame = data.views[view.zoom];
    byId("zoom").value = view.zoom;
    map.setAttribute("viewBox", frame.join(" "));
    map.classList.toggle("zoomed", view.zoom !== "");
    const across = Math.max(frame[2], (frame[3] * map.clientWidth) / map.clientHeight || 0);
    for (const side of ["width", "height"]) byId("hatch").setAttribute(side, across / 150);
    drawMarks();
  }

  function drawMarks(hovered = null) {
    if (!map) return;
    const outline = (k, kind) => make("path", { d: shapes.get(k).getAttribute("d"), class: kind });
    const marks = shapes.has(hovered) ? [outline(hovered, "hovered")] : [];
    if (shapes.has(chosen())) {
      const [x1, y1] = data.centres[chosen()];
      for (const [target, , , slope] of data.reactions?.[chosen()] ?? []) {
        if (!shapes.has(target)) continue;
        const [x2, y2] = data.centres[target];
        const kind = slope.startsWith("+") ? "follows" : "opposes";
        marks.push(make("line", { x1, y1, x2, y2, class: "halo" }));
        marks.push(make("line", { x1, y1, x2, y2, class: kind, "data-target": target }));
        marks.push(make("path", { d: `M${x2} ${y2}h0`, class: `end ${kind}` }));
      }
      marks.push(outline(chosen(), "chosen"));
    }
    byId("marks").replaceChildren(...marks);
  }

  // Bars for the highest and the lowest regions in view, in the markup of `svg.py`.
  function ranking(column) {
    const { sizes } = cellsOf(column);
    if (!sizes) return "";
    const every = ordered(regionsInView().filter((k) => sizes[k] !== null), column, -1);
    const [top, bottom] = [every[0], every.at(-1)].map((k) => textOf(column, k ?? regionsInView()[0]));
    if (top === bottom) return make("p", {}, `${column.heading}: ${top} everywhere${where()}.`);
    const skipped = Math.max(every.length - data.ranked, 0);
    const shown = endsOf(every, data.ranked / 2);
    const low = Math.min(sizes[every.at(-1)], 0);
    const percent = (size) => `${(100 * size) / (Math.max(sizes[every[0]], 0) - low || 1)}%`;
    const rows = shown.map((k) => {
      const style = `left:${percent(Math.min(sizes[k], 0) - low)};width:${percent(Math.abs(sizes[k]))}`;
      const bar = make("span", { class: "track" }, make("i", { class: column.bars[+(sizes[k] >= 0)], style }));
      return make("div", { "data-region": k }, make("span", {}, button(data.names[k])), bar, make("b", {}, textOf(column, k)));
    });
    if (skipped) rows.splice(data.ranked / 2, 0, make("div", { class: "skipped" }, `${counted(skipped)} more`));
    const bars = make("div", { class: "rows" }, ...rows);
    if (!map) return make("figure", {}, make("figcaption", {}, column.heading), bars, make("p", { class: "small" }, column.definition));
    const title = (skipped ? "Highest and lowest" : "From highest to lowest") + where();
    return make("figure", {}, make("figcaption", {}, title), make("div", { class: "axis" }, column.heading), bars);
  }

  function facts(shown, k) {
    const rows = shown.flatMap((column) => {
      const text = textOf(column, k);
      const unit = column.unit && /\d/.test(text) ? [" ", make("small", {}, column.unit)] : [];
      return [
        make("dt", { title: column.definition }, column.label),
        make("dd", { "data-column": column.name }, make("b", {}, text), ...unit),
      ];
    });
    return make("dl", {}, ...rows);
  }

  function reactionList(k) {
    if (!data.reactions) return [];
    const rows = (data.reactions[k] ?? []).map(([target, whom, which, slope]) => {
      const name = make("span", {}, whom, which && make("small", {}, which));
      const size = make("b", { class: slope.startsWith("+") ? "follows" : "opposes" }, slope);
      return target === null ? make("li", {}, name, size) : make("li", { "data-region": target }, button(name), size);
    });
    const words = rows.length
      ? "Reacts most to these. How far its rate moves when theirs rises by one:"
      : "Does not react: its rate is fixed, or at a limit.";
    return [make("p", { class: "small" }, words), make("ul", { id: "reacts-to" }, ...rows)];
  }

  function drawCard() {
    const [card, k] = [byId("card"), chosen()];
    byId("tip").hidden = true; // what it says may be out of date too
    delete byId("tip").dataset.region;
    card.hidden = k === null;
    if (k === null) return card.replaceChildren();
    const close = make("button", { type: "button", "aria-label": "Close" }, "×");
    close.addEventListener("click", () => change({ region: "" }));
    const code = data.names[k] === data.codes[k] ? [] : [" ", make("small", {}, data.codes[k])];
    const rest = data.columns.filter((column) => !mainColumns().includes(column));
    const more = make("details", {}, make("summary", {}, "All other columns"), facts(rest, k));
    more.open = card.querySelector("details")?.open ?? false;
    const title = make("h3", {}, data.names[k], ...code);
    card.replaceChildren(close, title, ...reactionList(k), facts(mainColumns(), k), rest.length ? more : "");
  }

  function drawTable() {
    const direction = view.order === "rising" ? 1 : -1;
    const by = view.sort === "name" ? null : columns.get(view.sort || data.by);
    let rows = regionsInView();
    if (by) rows = ordered(rows, by, direction);
    else if (view.sort) rows = sorted(rows, (k) => data.names[k], direction);
    markSorted(byId("table"), ["name", ...data.listed].indexOf(view.sort), direction);

    const isWhole = rows.length <= (isPrinting ? data.whole : 2 * PAGE);
    let shown = isWhole ? rows : rows.slice(0, rowsWanted);
    let words = `${counted(shown.length)} of ${counted(rows.length)} ${data.nouns}${where()}`;
    // Paper has no button for more, and the top alone would show only those who gain.
    if (isPrinting && !isWhole && rowsWanted === PAGE) {
      const valued = by ? rows.filter((k) => cellsOf(by).places[k] >= cellsOf(by).blanks) : rows;
      shown = endsOf(valued.length ? valued : rows, END);
      words = `These are the two ends of the ${counted(rows.length)} ${data.nouns}${where()}`;
    }
    const order = by ? `, by ${by.inSentence}` : view.sort && ", by name";
    const scenario = scenarios.length ? ` ${scenarios[view.scenario - 1].words}.` : "";
    byId("count").textContent = `${words}${order}.${scenario}`;
    byId("table").tBodies[0].replaceChildren(...shown.map(tableRow));
    byId("more").hidden = shown.length === rows.length;
  }

  function tableRow(k) {
    const heads = byId("table").tHead.rows[0].cells;
    const cells = listed.map((column, c) => {
      const { places, blanks } = cellsOf(column);
      const kind = places[k] < blanks ? "blank" : heads[c + 1].className;
      return make("td", { class: kind, "data-label": column.inCell }, textOf(column, k));
    });
    const name = byId("card") ? button(data.names[k]) : data.names[k];
    return make("tr", byId("card") ? { "data-region": k } : {}, make("td", { class: "text" }, name), ...cells);
  }

  // What the reader does.

  const regionAt = (event) => {
    const element = event.target.closest("[data-region]");
    return element && +element.dataset.region;
  };

  function choose(event) {
    const k = regionAt(event);
    if (k === null) return;
    const staysPut = !map || event.target.closest("#table, #map");
    const home = shapes.has(k) && zooms.has(data.within?.[k]) ? data.within[k] : "";
    change({ region: data.codes[k], zoom: staysPut ? view.zoom : home });
    // The card may be far from what was chosen. Taking the focus also closes a phone's keyboard.
    byId("card").focus({ preventScroll: true });
    byId("card").scrollIntoView({ block: "nearest" });
  }

  function showTip(event) {
    const [tip, k] = [byId("tip"), event.target.closest("#table, #card, #found") ? null : regionAt(event)];
    if (tip.dataset.region !== String(k)) {
      tip.dataset.region = k;
      drawMarks(k);
      if (k !== null) tip.replaceChildren(make("h3", {}, data.names[k]), facts(mainColumns(), k));
    }
    tip.hidden = k === null || event.pointerType === "touch";
    if (tip.hidden) return;
    const room = document.documentElement;
    const beside = (at, size, limit) => Math.max(4, at + 16 + size < limit ? at + 16 : at - 16 - size);
    tip.style.left = `${beside(event.clientX, tip.offsetWidth, room.clientWidth)}px`;
    tip.style.top = `${beside(event.clientY, tip.offsetHeight, room.clientHeight)}px`;
  }

  sortOnClick(byId("table"), (column, direction) =>
    change({ sort: data.listed[column - 1] ?? "name", order: direction > 0 ? "rising" : "falling" }),
  );
  byId("more").addEventListener("click", () => {
    rowsWanted *= 4;
    drawTable();
  });
  for (const moment of ["beforeprint", "afterprint"]) {
    window.addEventListener(moment, () => {
      isPrinting = moment === "beforeprint";
      drawTable();
    });
  }
  byId("slider")?.addEventListener("input", (event) => {
    view.scenario = String(+event.target.value + 1);
    draw();
  });
  // Browsers limit how often an address may change, so it waits for the slider to be let go.
  byId("slider")?.addEventListener("change", writeAddress);
  byId("zoom")?.addEventListener("change", (event) => {
    const zoom = event.target.value;
    const isElsewhere = zoom && data.within && data.within[chosen()] !== zoom;
    change({ zoom, region: isElsewhere ? "" : view.region });
  });
  byId("layer")?.addEventListener("change", (event) => change({ show: event.target.value }));
  // After Back, a browser would otherwise restore the controls, and tell no script of it.
  for (const control of document.querySelectorAll("input, select")) control.autocomplete = "off";
  window.addEventListener("hashchange", readAddress);
  if (byId("card")) {
    byId("hint").hidden = false;
    for (const chip of document.querySelectorAll("#unmapped li")) chip.append(button(...chip.childNodes));
    enableSearch(data, (k) => (data.within?.[k] && zooms.get(data.within[k])) || "");
    document.addEventListener("click", choose);
    document.addEventListener("pointermove", showTip);
    document.addEventListener("scroll", () => (byId("tip").hidden = true));
  }
  readAddress();
}

if (byId("regions-data")) explore(read("regions-data"), read("scenarios-data") ?? []);
