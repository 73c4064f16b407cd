// A control shows its new value at once, and queues an action. The server answers with the regions
// that changed, and those are merged into the page only when no action is on its way.
//
// data-do names the action. Its columns, answer, name and result come from the nearest data-columns,
// data-answer, data-name and data-result; its value from data-value, or from the control.
"use strict";
const byId = (id) => document.getElementById(id);
const all = (root, selector) => [...root.querySelectorAll(selector)];
const tab = Math.random().toString(36).slice(2);
const queue = [];
let shown = { view: "", file: null, result: null };
let wake = () => {};
let awaitsReport = false;
let uploads = 0;
let pointer = null;
let lastMove = null;
let nDone = 0; // the actions that the server has answered
let redrawing = false;

function tell(text) {
  Object.assign(byId("trouble"), { textContent: text, hidden: !text });
}

// From a control to an action

function valueOf(control) {
  if (control.type === "checkbox") return control.checked;
  if (control.type === "number") return control.value ? Number(control.value) : null;
  return control.tagName === "SELECT" ? JSON.parse(control.value) : control.value;
}

function nearest(control, key) {
  const text = control.closest(`[data-${key}]`)?.dataset[key];
  return text === undefined || key === "name" ? text : JSON.parse(text);
}

function send(control, more = {}) {
  const fields = ["columns", "answer", "name"].map((key) => [key, nearest(control, key)]);
  const value = "value" in control.dataset ? JSON.parse(control.dataset.value) : valueOf(control);
  const result = nearest(control, "result") ?? shown.result;
  queue.push({ do: control.dataset.do, file: shown.file, result, ...Object.fromEntries(fields), value, ...more });
  awaitsReport = control.dataset.do === "start";
  document.body.classList.add("waiting");
  tell("");
  wake();
}

// The second press of an arrow is meant for the answer that has just left the pointer.
function reorder(button, event) {
  const list = button.closest(".editor").querySelector("ol");
  const by = Number(button.dataset.by);
  const { clientX: x, clientY: y, timeStamp: time } = event;
  const again = event.detail && lastMove?.by === by && time - lastMove.time < 1200 &&
    Math.hypot(x - lastMove.x, y - lastMove.y) < 4 && list.contains(lastMove.row);
  const row = again ? lastMove.row : button.closest("li");
  if (by === 0) list.append(...[...list.children].reverse());
  else if (by < 0 && row.previousElementSibling) row.after(row.previousElementSibling);
  else if (by > 0 && row.nextElementSibling) row.before(row.nextElementSibling);
  lastMove = by ? { row, by, x, y, time } : null;
  send(button, { value: [...list.children].map((item) => nearest(item, "answer")) });
}

// A battery's own control stands for those of its questions that the search shows.
function setAll(control) {
  const own = all(control.closest("article"), `.item:not([hidden]) [data-do=${control.dataset.do}]:enabled`);
  for (const other of own) Object.assign(other, { checked: control.checked, value: control.value });
  send(control, { columns: own.flatMap((other) => nearest(other, "columns")) });
}

// "All", "none" and "only these" are for what the search found. Without one, "all" leaves the
// columns that are folded away as they are.
function setFound(button) {
  const skipsOthers = !byId("search").value.trim() && button.dataset.value === "true";
  const rows = all(byId("questions"), ".item:not([hidden])").filter((row) => !(skipsOthers && row.closest("#others")));
  send(button, { columns: rows.flatMap((row) => nearest(row, "columns")) });
}

document.addEventListener("click", (event) => {
  const button = event.target.closest("button[data-do]");
  if (!button) return;
  if (button.dataset.do === "order") reorder(button, event);
  else if ("found" in button.dataset) setFound(button);
  else send(button);
});

function addColumn(form) {
  const list = form.querySelector("select");
  if (valueOf(list) !== null) send(form, { columns: [valueOf(list)], value: true });
  list.selectedIndex = 0;
}

document.addEventListener("submit", (event) => {
  event.preventDefault();
  const form = event.target;
  if ("adds" in form.dataset) return addColumn(form);
  const spread = "spread" in form.dataset;
  const fields = Object.fromEntries(all(form, "[name]").map((field) => {
    const value = valueOf(field);
    return [field.name, value === "" && !spread ? null : value];
  }));
  send(form, spread ? fields : { value: fields });
});

document.addEventListener("change", ({ target }) => {
  if (redrawing) return; // a box that is taken away while it has the focus reports its old text
  const list = target.closest("[data-list]");
  if (target.type === "file") upload([...target.files], target.id === "load").then(() => (target.value = ""));
  else if (list) send(target, { value: all(list, "input").map(valueOf) });
  else if ("all" in target.dataset) setAll(target);
  else if (target.dataset.do) send(target);
  if (target.dataset.do === "tick") markBatteries([target.closest("article")].filter(Boolean));
});

// Files

async function upload(files, asChoices) {
  uploads += 1;
  document.body.classList.add("waiting", "uploading");
  tell("");
  try {
    // Choices that are dropped with their data come after them.
    for (const file of files.sort((a, b) => a.name.endsWith(".json") - b.name.endsWith(".json"))) {
      if (file.size > Number(document.body.dataset.most)) throw Error(document.body.dataset.tooLarge);
      const address = `upload?name=${encodeURIComponent(file.name)}${asChoices ? "&choices" : ""}`;
      const reply = await fetch(address, { method: "POST", body: file });
      if (!reply.ok) throw Error(await reply.text());
    }
  } catch (error) {
    tell(error.message);
  }
  queue.push(null); // so that no reply from before the upload is taken for the last word
  uploads -= 1;
  document.body.classList.toggle("uploading", uploads > 0);
  wake();
}

function takeDrops(target) {
  target.addEventListener("dragover", (event) => event.preventDefault());
  target.addEventListener("drop", (event) => {
    if (!event.dataTransfer.files.length) return;
    event.preventDefault();
    upload([...event.dataTransfer.files], false);
  });
}

takeDrops(document);

// The search

// One term is a range of columns (q1:q9), a pattern of names (trst*), or words that must all occur.
// In a list of terms, a column's whole name finds that column alone.
function matcher(term, rows, isListed) {
  const nameOf = (row) => nearest(row, "columns")[0].toLowerCase();
  const placeOf = (name) => Number(rows.find((row) => nameOf(row) === name.trim())?.dataset.place);
  const ends = term.split(":").map(placeOf);
  if (ends.length === 2 && !ends.some(Number.isNaN)) {
    return (row) => Math.min(...ends) <= row.dataset.place && row.dataset.place <= Math.max(...ends);
  }
  if (isListed && !Number.isNaN(placeOf(term))) return (row) => nameOf(row) === term;
  const words = term.split(/\s+/);
  const hasWords = (row) => words.every((word) => row.dataset.text.toLowerCase().includes(word));
  if (!/[*?]/.test(term)) return hasWords;
  const source = term.replace(/[.+^${}()|[\]\\]/g, "\\$&").replaceAll("*", ".*").replaceAll("?", ".");
  const pattern = new RegExp(`^${source}$`);
  return (row) => pattern.test(nameOf(row)) || hasWords(row);
}

function search(opens) {
  const rows = all(byId("questions"), ".item");
  const terms = byId("search").value.toLowerCase().split(",").map((term) => term.trim()).filter(Boolean);
  const matchers = terms.map((term) => matcher(term, rows, terms.length > 1));
  for (const row of rows) row.hidden = terms.length > 0 && !matchers.some((matches) => matches(row));
  const cards = all(byId("questions"), "article");
  for (const card of cards) card.hidden = !card.querySelector(".item:not([hidden])");
  if (opens && terms.length) for (const fold of all(byId("questions"), ".fold")) fold.open = true;
  byId("matches").textContent = terms.length ? `${rows.filter((row) => !row.hidden).length} found` : "";
  byId("only-found").hidden = !terms.length;
  markBatteries(cards);
}

// A battery's own box is ticked, empty or mixed, as are those of its questions that the search shows.
function markBatteries(cards) {
  for (const card of cards) {
    const box = card.querySelector("[data-do=tick][data-all]");
    if (!box) continue;
    const own = all(card, ".item:not([hidden]) [data-do=tick]:enabled");
    const nTicked = own.filter((other) => other.checked).length;
    box.checked = nTicked > 0 && nTicked === own.length;
    box.indeterminate = nTicked > 0 && nTicked < own.length;
  }
}

byId("search").addEventListener("input", () => search(true));

// From a reply to the page

document.addEventListener("pointermove", ({ clientX, clientY }) => (pointer = [clientX, clientY]));

const MERGING = {
  morphStyle: "innerHTML",
  callbacks: {
    beforeNodeMorphed: (old, fresh) => !old.isEqualNode(fresh),
    // What the user has opened stays open, what the search hides stays hidden, and typing goes on.
    beforeAttributeUpdated: (name, element, change) =>
      !(["open", "hidden"].includes(name) && change === "remove") &&
      !(name === "value" && element === document.activeElement && element.tagName === "INPUT"),
  },
};

// A control that the user set, and whose value the server does not hold, goes back.
function resetControls() {
  for (const control of all(document, "input[data-do], select[data-do]")) {
    if (control.type === "checkbox") control.checked = control.defaultChecked;
    else if (control.options) control.selectedIndex = control.querySelector("[selected]")?.index ?? 0;
    else if (control !== document.activeElement) control.value = control.defaultValue;
  }
}

// A new frame adds no step to the browser's history, as a new address in the old frame would.
function showReport(html, keepsPlace) {
  const old = byId("report");
  if (old && html.includes(`"${old.getAttribute("src")}"`)) return;
  const place = keepsPlace ? Number(old?.dataset.awaited ?? old?.contentWindow.scrollY ?? 0) : 0;
  byId("viewer").innerHTML = html;
  const frame = byId("report");
  if (!frame) return;
  frame.dataset.awaited = place;
  frame.addEventListener("load", () => {
    takeDrops(frame.contentDocument);
    frame.contentWindow.scrollTo(0, place);
    delete frame.dataset.awaited;
  });
}

// The templates escape all text. The boxes for names are made anew for other clusters, so that
// nothing that was typed for the old ones stays in them.
function redraw(id, html, hasOtherClusters) {
  const isNew = id === "questions" || (id === "follow_ups" && hasOtherClusters) || !byId(id).firstElementChild;
  if (id === "viewer") showReport(html, !hasOtherClusters);
  else if (isNew) byId(id).innerHTML = html;
  else Idiomorph.morph(byId(id), html, MERGING);
}

function show(reply, acted) {
  const anchor = reply.regions.length && pointer && document.elementFromPoint(...pointer)?.closest("main *");
  const top = anchor && anchor.getBoundingClientRect().top;
  const arrived = reply.result !== shown.result;
  const focused = document.activeElement?.id;
  redrawing = true;
  for (const [id, html] of reply.regions) redraw(id, html, arrived);
  redrawing = false;
  if (focused && document.activeElement === document.body) byId(focused)?.focus({ preventScroll: true });
  if (acted || reply.regions.length) {
    resetControls();
    if (byId("search").value) search(false);
    else markBatteries(all(byId("questions"), "article"));
    for (const box of all(byId("batteries"), "input")) box.indeterminate = "mixed" in box.dataset;
  }
  byId("later").hidden = !reply.file;
  // Whatever came in above the pointer, the thing beneath it stays there.
  if (anchor?.isConnected) window.scrollBy(0, anchor.getBoundingClientRect().top - top);
  if (arrived && awaitsReport) {
    byId("step-4").focus({ preventScroll: true });
    byId("step-4").scrollIntoView();
    awaitsReport = false;
  }
  document.body.classList.toggle("waiting", reply.busy || uploads > 0);
  shown = reply;
}

async function keepInStep() {
  let lost = false;
  let acted = false;
  for (;;) {
    const sent = queue.length;
    let pause = 1000;
    let reply = null;
    try {
      const body = JSON.stringify({ tab, view: shown.view, before: nDone, actions: queue.filter(Boolean) });
      reply = await (await fetch("sync", { method: "POST", body })).json();
    } catch {
      tell("The page has lost ordmix, and keeps trying. If ordmix was started anew, open the address that it printed, and load your saved choices.");
      lost = true;
    }
    if (reply) {
      if (lost) tell("");
      lost = false;
      nDone += queue.splice(0, sent).filter(Boolean).length;
      acted ||= sent > 0;
      for (const href of reply.downloads) Object.assign(document.createElement("a"), { href, download: "" }).click();
      if (queue.length) continue;
      show(reply, acted);
      acted = false;
      pause = reply.busy ? 100 : 500;
    }
    await new Promise((resolve) => setTimeout((wake = resolve), pause));
  }
}

keepInStep();
