// A control shows its new value at once, and queues an action. The server answers with the regions
// that changed, and those are merged into the page only when no action is on its way.
//
// data-do names the action. Its columns, answer and name come from the nearest data-columns,
// data-answer and data-name; its value from data-value, or from the control.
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
  const { file, result } = shown;
  queue.push({ do: control.dataset.do, file, result, ...Object.fromEntries(fields), value, ...more });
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

document.addEventListener("click", (event) => {
  const button = event.target.closest("button[data-do]");
  if (!button) return;
  if (button.dataset.do === "order") return reorder(button, event);
  send(button);
  if (button.dataset.do === "go") {
    for (const id of ["undo", "redo"]) byId(id).dataset.value = Number(byId(id).dataset.value) + Number(button.dataset.by);
  }
});

document.addEventListener("submit", (event) => {
  event.preventDefault();
  const form = event.target;
  const spread = "spread" in form.dataset;
  const fields = Object.fromEntries(all(form, "[name]").map((field) => {
    const value = valueOf(field);
    return [field.name, value === "" && !spread ? null : value];
  }));
  send(form, spread ? fields : { value: fields });
});

document.addEventListener("change", ({ target }) => {
  const list = target.closest("[data-list]");
  if (target.type === "file") upload([...target.files], target.id === "load").then(() => (target.value = ""));
  else if (list) send(target, { value: all(list, "input").map(valueOf) });
  else if ("all" in target.dataset) setAll(target);
  else if ("adds" in target.dataset) valueOf(target) === null || send(target, { columns: [valueOf(target)], value: true });
  else if (target.dataset.do) send(target);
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

document.addEventListener("dragover", (event) => event.preventDefault());
document.addEventListener("drop", (event) => {
  if (!event.dataTransfer.files.length) return;
  event.preventDefault();
  upload([...event.dataTransfer.files], false);
});

// The search

function search(opens) {
  const words = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
  let n = 0;
  for (const card of all(byId("questions"), "article")) {
    const rows = all(card, ".item");
    for (const row of rows) row.hidden = !words.every((word) => row.dataset.text.toLowerCase().includes(word));
    const found = rows.filter((row) => !row.hidden).length;
    card.hidden = !found;
    n += found;
  }
  if (opens && words.length) for (const fold of all(byId("questions"), ".fold")) fold.open = true;
  byId("matches").textContent = words.length ? `${n} found` : "";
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

function show(reply, acted) {
  const anchor = reply.regions.length && pointer && document.elementFromPoint(...pointer)?.closest("main *");
  const top = anchor && anchor.getBoundingClientRect().top;
  const arrived = reply.result !== shown.result;
  for (const [id, html] of reply.regions) {
    // The templates escape all text.
    if (id === "questions" || !byId(id).firstElementChild) byId(id).innerHTML = html;
    else Idiomorph.morph(byId(id), html, MERGING);
  }
  if (acted) resetControls();
  if (reply.regions.length && byId("search").value) search(false);
  if (reply.regions.some(([id]) => id === "questions")) {
    byId("show-scales").checked ||= all(document, "input.scale").some((input) => input.value);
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
      const body = JSON.stringify({ tab, view: shown.view, actions: queue.filter(Boolean) });
      reply = await (await fetch("sync", { method: "POST", body })).json();
    } catch {
      tell("The page has lost ordmix, and keeps trying. If ordmix was started anew, open the address that it printed, and load your saved choices.");
      lost = true;
    }
    if (reply) {
      if (lost) tell("");
      lost = false;
      queue.splice(0, sent);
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
