"use strict";

const $ = (id) => document.getElementById(id);
const LINE = 60;
// A hit's row shows bars for at most this many HSPs. Its expanded view shows them all.
const BARS = 8;
let table = [];
let stopper = null;

// Children that are strings become text nodes, so a header never becomes markup.
function make(tag, attributes, ...children) {
  const isSvg = ["svg", "rect", "polygon", "line"].includes(tag);
  const node = isSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function say(text, kind = "") {
  $("messages").append(make("p", { class: kind }, text));
}

function picture(kind, width, height, label, ...shapes) {
  const box = { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: "none" };
  return make("svg", { class: kind, role: "img", "aria-label": label, ...box }, ...shapes);
}

function evalueText({ evalue }) {
  return evalue === null ? "N/A" : evalue < 1e-180 ? "0.0" : evalue < 0.01 ? evalue.toExponential(1) : evalue.toFixed(2);
}

// A translated letter stands for three bases. Where nothing is translated, a frame is a strand, or 0.
function alignmentText(hsp, translate) {
  const width = String(Math.max(hsp.qstart, hsp.qend, hsp.sstart, hsp.send)).length;
  const at = { Query: hsp.qstart, Sbjct: hsp.sstart };
  const row = (name, letters, frame) => {
    const [start, direction] = [at[name], frame < 0 ? -1 : 1];
    at[name] += direction * (translate && frame ? 3 : 1) * letters.replaceAll("-", "").length;
    return `${name}  ${String(start).padEnd(width)}  ${letters}  ${at[name] - direction}`;
  };
  const blocks = [];
  for (let column = 0; column < hsp.qseq.length; column += LINE) {
    const [query, midline, subject] = [hsp.qseq, hsp.midline, hsp.sseq].map((text) => text.slice(column, column + LINE));
    blocks.push([row("Query", query, hsp.qframe), " ".repeat(width + 9) + midline, row("Sbjct", subject, hsp.sframe)].join("\n"));
  }
  return blocks.join("\n\n");
}

function detailRow(hit, hsps, query, translate) {
  const rows = hit.rowscores;
  const top = rows.reduce((most, score) => Math.max(most, score), 1);
  const points = `0,${top} ${rows.map((score, row) => `${row + 0.5},${top - score}`).join(" ")} ${rows.length},${top}`;
  const position = translate && hit.qframe ? `codon of the query's frame ${hit.qframe}` : "query position";
  const caption = `Row scores: the best score that ends at each ${position}, 1 to ${rows.length}, from 0 to ${top}`;
  const cell = make("td", { colspan: 6 }, make("p", {}, `${hit.stitle} (${hit.slen} letters)`));
  if (hsps.length > 1) {
    const label = `${hsps.length} alignments, with the subject across and the query down`;
    const map = picture("map", hit.slen + 1, query.length + 1, label);
    for (const hsp of hsps) map.append(make("line", { x1: hsp.sstart, y1: hsp.qstart, x2: hsp.send, y2: hsp.qend }));
    cell.append(map, make("p", {}, label));
  }
  for (const hsp of hsps) {
    const frames = [hsp.qframe, hsp.sframe].filter(Boolean).map((frame) => (frame > 0 ? `+${frame}` : frame));
    const facts = `Score ${hsp.score}, E-value ${evalueText(hsp)}, identity ${hsp.pident.toFixed(1)}%`;
    cell.append(make("h3", {}, translate ? `${facts}, frame ${frames.join("/")}` : facts), make("pre", {}, alignmentText(hsp, translate)));
  }
  cell.append(picture("plot", rows.length, top, caption, make("polygon", { points })), make("p", {}, caption));
  return make("tr", { class: "detail" }, cell);
}

function bar({ qstart, qend, pident }, query) {
  const span = make("rect", { x: Math.min(qstart, qend) - 1, width: Math.abs(qend - qstart) + 1, height: 1, opacity: 0.35 + pident / 150 });
  return picture("bar", query.length, 1, `${qstart} to ${qend}`, span);
}

function hitRow(hit, query, translate) {
  const hsps = [hit, ...hit.further];
  const button = make("button", { type: "button", "aria-expanded": false, title: hit.stitle }, hit.stitle);
  const bars = make("div", {}, ...hsps.slice(0, BARS).map((hsp) => bar(hsp, query)), hsps.length > BARS ? `and ${hsps.length - BARS} more` : "");
  const cells = [button, bars, hit.score, hit.bitscore?.toFixed(1) ?? "N/A", evalueText(hit), `${hit.pident.toFixed(1)}%`];
  const row = make("tr", { class: "hit" }, ...cells.map((cell) => make("td", {}, cell)));
  row.addEventListener("click", () => {
    const wasOpen = button.getAttribute("aria-expanded") === "true";
    button.setAttribute("aria-expanded", !wasOpen);
    if (wasOpen) row.nextSibling.remove();
    else row.after(detailRow(hit, hsps, query, translate));
  });
  return row;
}

function show({ query, hits, warnings, table: rows }, translate) {
  warnings.forEach((warning) => say(warning));
  table.push(rows);
  if (!$(`query-${query.index}`)) {
    const names = ["Hit", `Query, 1 to ${query.length}`, "Score", "Bits", "E-value", "Identity"];
    const head = make("thead", {}, make("tr", {}, ...names.map((name) => make("th", {}, name))));
    const body = hits.length ? make("table", {}, head, make("tbody", {})) : make("p", {}, "No hits.");
    $("results").append(make("section", { id: `query-${query.index}` }, make("h2", {}, query.title), body));
  }
  for (const hit of hits) $(`query-${query.index}`).querySelector("tbody").append(hitRow(hit, query, translate));
}

async function ask(path, options) {
  // The page's own URL may hold a password, which fetch() refuses, so the base URL leaves it out.
  const response = await fetch(new URL(path, location.origin + location.pathname), options);
  if (!response.ok) throw new Error(await response.text());
  return response;
}

async function* events(response) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", chunk; !(chunk = await reader.read()).done; ) {
    const lines = (rest + chunk.value).split("\n");
    rest = lines.pop();
    yield* lines.map((line) => JSON.parse(line));
  }
}

async function search() {
  const options = new URLSearchParams([...new FormData($("form"))].filter(([, value]) => value !== ""));
  if ($("input").value) options.set($("input").value, "true");
  const body = $("file").files[0] ?? $("queries").value;
  for await (const event of events(await ask(`v1/search/events?${options}`, { method: "POST", body, signal: stopper.signal }))) {
    if (event.done) return;
    if (event.error) throw new Error(event.error);
    if (event.query) show(event, options.has("translate"));
    else $("progress").value = event.progress;
  }
  throw new Error("The connection was lost.");
}

function setBusy(busy) {
  $("search").disabled = busy;
  $("stop").hidden = $("progress").hidden = !busy;
}

$("form").addEventListener("submit", async (event) => {
  event.preventDefault();
  $("messages").replaceChildren();
  $("results").replaceChildren();
  [table, stopper, $("download").hidden, $("progress").value] = [[], new AbortController(), true, 0];
  setBusy(true);
  try {
    await search();
    $("download").hidden = false;
  } catch (error) {
    const cause = stopper.signal.aborted ? "Stopped." : error.message;
    say(table.length ? `${cause} The results below are incomplete.` : cause, "error");
  }
  setBusy(false);
});
$("stop").addEventListener("click", () => stopper.abort());
$("download").addEventListener("click", () => {
  const href = URL.createObjectURL(new Blob(table, { type: "text/tab-separated-values" }));
  make("a", { href, download: "swoop.tsv" }).click();
  URL.revokeObjectURL(href);
});

// Hides the options that do not apply, and disables them so that they are not sent.
function offerWhatFits() {
  const translate = $("translate").value;
  const offer = (id, fits) => ($(id).disabled = $(id).parentNode.hidden = !fits);
  offer("query-gencode", ["query", "both"].includes(translate));
  offer("db-gencode", ["database", "both"].includes(translate));
  const isDna = $("databases").selectedOptions[0]?.dataset.alphabet === "dna";
  offer("composition", !isDna || translate);
  offer("iterations", translate ? translate === "database" : !isDna);
}
$("form").addEventListener("change", offerWhatFits);
window.addEventListener("pageshow", offerWhatFits);

// A file is sent unchanged, so compressed and UTF-16 files work. Choosing a file clears the text box, and typing clears
// the file.
$("queries").addEventListener("input", () => ($("file").value = ""));
$("file").addEventListener("change", () => ($("queries").value = ""));
for (const name of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(name, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dropping", name === "dragover");
    if (name === "drop") [$("file").files, $("queries").value] = [event.dataTransfer.files, ""];
  });
}

ask("v1/databases").then((response) => response.json()).then(({ databases }) => {
  const option = ({ name, records, alphabet }) => make("option", { value: name, "data-alphabet": alphabet }, `${name} (${records.toLocaleString("en")} ${alphabet})`);
  $("databases").append(...databases.map(option));
  offerWhatFits();
}).catch((error) => say(error.message, "error"));
