// Finds regions by name or code. Case, accents, punctuation and the order of words do not matter.

const MOST_MATCHES = 100;
const PLAIN_LETTERS = { ø: "o", ł: "l", đ: "d", ð: "d", ı: "i", ß: "ss", æ: "ae", œ: "oe", "&": " and " };
const SHORT_FORMS = { saint: "st", sainte: "ste", fort: "ft", mount: "mt" };

function plain(text) {
  return text
    .normalize("NFKD")
    .toLowerCase()
    .replace(/[\p{M}'’‘ʼʻ`]/gu, "")
    .replace(/./g, (letter) => PLAIN_LETTERS[letter] ?? letter)
    .replace(/[\p{P}\s]+/gu, " ")
    .trim();
}

// The ways in which a reader may type a name: "st louis", "saint louis" and "stlouis".
function spellings(name) {
  let long = plain(name);
  let short = long;
  for (const [full, brief] of Object.entries(SHORT_FORMS)) {
    long = long.replace(new RegExp(`\\b${brief}\\b`, "g"), full);
    short = short.replace(new RegExp(`\\b${full}\\b`, "g"), brief);
  }
  return [...new Set([long, short, short.replaceAll(" ", "")])];
}

// How well a region answers a query: 0 is best, and null is not at all.
function fit({ names, code, home }, query) {
  const words = query.split(" ");
  const tests = [
    (name) => name === query || code === query,
    (name) => name.startsWith(query),
    (name) => words.every((word) => ` ${name}`.includes(` ${word}`)),
    (name) => words.every((word) => ` ${name} ${home}`.includes(` ${word}`)),
    (name) => words.every((word) => `${name} ${code}`.includes(word)),
  ];
  const best = tests.findIndex((test) => names.some(test));
  return best < 0 ? null : best;
}

// `homeOf(k)` is the name of the state that region k lies in.
function enableSearch(data, homeOf) {
  const [input, found] = [byId("search"), byId("found")];
  let regions; // spelt out at the first search, which most readers never make
  input.addEventListener("input", () => {
    regions ??= data.names.map((name, k) => ({
      names: [name, data.otherNames[k] ?? []].flat().flatMap(spellings),
      code: plain(data.codes[k]),
      home: plain(homeOf(k)),
    }));
    const query = plain(input.value);
    const fits = regions.map((region) => fit(region, query));
    const matches = sorted([...fits.keys()].filter((k) => fits[k] !== null), (k) => fits[k], 1);
    const more = matches.length - MOST_MATCHES;
    let words = matches.length ? `${counted(matches.length)} match.` : "Nothing matches.";
    if (more > 0) words += ` Type more to see the other ${counted(more)}.`;
    const choice = (k) => make("button", { type: "button", "data-region": k }, data.names[k]);
    found.replaceChildren(
      matches.length === 1 ? "" : make("p", { class: "small", role: "status" }, words),
      ...matches.slice(0, MOST_MATCHES).map(choice),
    );
    found.hidden = !query;
    found.scrollTop = 0;
  });
  found.parentNode.addEventListener("keydown", (event) => {
    const stops = [input, ...found.querySelectorAll("button")];
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (step) {
      event.preventDefault();
      stops[stops.indexOf(event.target) + step]?.focus();
    } else if (event.key === "Enter" && event.target === input && !found.hidden) stops[1]?.click();
    else if (event.key === "Escape") found.hidden = true;
  });
  document.addEventListener("click", () => (found.hidden = true));
}
