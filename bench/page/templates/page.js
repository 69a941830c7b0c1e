// Shows the server's state, and sends what the operator does. Text from the server is set as text, never as markup.
"use strict";

const token = new URLSearchParams(location.search).get("token");
const language = document.documentElement.lang;
const $ = (id) => document.getElementById(id);
const INKS = ["#0b5590", "#b35900", "#17692f", "#b3261e", "#6a2c91", "#00777a", "#59616c", "#a1006b"];
let state = { stage: "" };
let screen = "";
let lastState = "";
let latestCheck = 0;
let latestSearch = 0;

const address = (path, query = {}) => `${path}?${new URLSearchParams({ ...query, token, language })}`;

async function ask(path, query, options) {
  const reply = await fetch(address(path, query), options);
  if (!reply.ok) throw new Error(await reply.text());
  return reply.json();
}

const post = (path, form = {}) => ask(path, {}, { method: "POST", body: JSON.stringify(form) });

async function attempt(action) {
  say($("problem"), "");
  try {
    await action();
  } catch (error) {
    say($("problem"), error.message);
  }
  await refresh();
}

function say(element, text) {
  if (element.textContent !== (text || "")) element.textContent = text || "";
  element.hidden = !text;
}

function make(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function holding(tag, ...children) {
  const element = make(tag);
  element.append(...children);
  return element;
}

const badge = (verdict) => make("span", verdict.text, `badge ${verdict.code}`);
const remarks = (lines) => lines.map(([level, text]) => make("p", text, `remark ${level}`));
const tab = () => (["#files", "#history"].includes(location.hash) ? location.hash : "#test");

async function refresh() {
  try {
    state = await ask("state");
    $("lost").hidden = true;
  } catch {
    $("lost").hidden = false;
    return;
  }
  const now = JSON.stringify(state);
  if (now !== lastState) {
    lastState = now;
    show();
  }
}

function screenNow() {
  if (tab() === "#history" && !state.prompt) return "stored";
  if (state.stage === "running" || state.stage === "done") return state.stage;
  return tab() === "#files" ? "dropping" : "setup";
}

function show() {
  const entered = screen !== screenNow();
  screen = screenNow();
  for (const section of document.querySelectorAll("main > section")) section.hidden = section.id !== screen;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash === tab() ? "page" : null;
  $("language").hash = tab();
  $("stop").disabled = state.stage !== "running";
  say($("alarm"), (state.alarms || []).join(" "));
  say($("simulated"), ["running", "done"].includes(screen) ? state.simulated : "");
  if (state.stage === "refused") say($("problem"), state.refusal);
  for (const key of ["title", "serial"]) {
    for (const element of document.querySelectorAll(`span.${key}`)) element.textContent = state[key] || "";
  }
  for (const list of document.querySelectorAll(".steps")) {
    list.replaceChildren(...(state.steps || []).map((step) => holding("p", make("span", step.title), badge(step.verdict))));
  }
  showPrompt(state.prompt);
  if (screen === "running") showProgress();
  if (screen === "done") showEnding();
  if (entered) enter();
}

function enter() {
  if (screen === "setup") {
    $("serial").focus();
    check();
  }
  if (screen === "done") $("next").focus();
  if (screen === "stored") search();
}

function showProgress() {
  $("activity").textContent = state.activity;
  $("bar").value = state.part;
  $("left").textContent = state.left;
  $("time").hidden = !state.left;
  $("told").replaceChildren(...state.lines.map((line) => make("p", line, "aside")));
  $("plot").hidden = Boolean(state.prompt) || !state.traces;
  if (!state.traces) return;
  for (const key of ["label", "top", "bottom", "left", "right"]) $(`plot-${key}`).textContent = state.traces[key];
  $("lines").replaceChildren();
  $("legend").replaceChildren();
  state.traces.lines.forEach(([name, values], index) => {
    const line = document.createElementNS("http://www.w3.org/2000/svg", "polyline");
    const step = 660 / Math.max(values.length - 1, 1);
    line.setAttribute("points", values.map((value, n) => `${90 + n * step},${155 - 140 * value}`).join(" "));
    line.setAttribute("stroke", INKS[index]);
    if (index % 2) line.setAttribute("stroke-dasharray", "7 7"); // matched channels would hide each other
    $("lines").append(line);
    $("legend").append(make("b", `— ${name}`));
    $("legend").lastChild.style.color = INKS[index];
  });
}

function showPrompt(prompt) {
  const form = $("prompt");
  form.hidden = !prompt;
  if (!prompt || form.dataset.id === prompt.id) return;
  form.dataset.id = prompt.id;
  $("prompt-text").textContent = prompt.text;
  $("diagram").innerHTML = prompt.diagram; // drawn and escaped by the server
  const typed = prompt.choices.length === 0;
  Object.assign($("typed"), { hidden: !typed, value: "" });
  const buttons = (typed ? [["", $("choices").dataset.send]] : prompt.choices).map(([value, text], index) =>
    Object.assign(make("button", text, index ? "" : "chief"), { value, disabled: true }),
  );
  $("choices").replaceChildren(...buttons);
  // A double click on one prompt must not confirm the next.
  setTimeout(() => {
    for (const button of buttons) button.disabled = false;
    (typed ? $("typed") : buttons[0]).focus();
  }, 400);
}

function showEnding() {
  $("verdict").textContent = state.verdict.text;
  $("verdict-card").className = state.verdict.code;
  $("headline").textContent = state.headline;
  $("remarks").replaceChildren(...(state.remarks.length ? remarks(state.remarks) : [$("remarks").dataset.none]));
  for (const kind of ["report", "short", "full"]) $(kind).href = address("report", { run: state.run, kind });
  $("resume").hidden = !state.cut_short;
  $("again").hidden = state.cut_short || !state.points.length;
  $("point").replaceChildren(...state.points.map(([value, text]) => new Option(text, value)));
}

const choice = () => ({ procedure: $("procedure").value, bench: $("bench").value });

async function check() {
  const own = ++latestCheck;
  $("skip").hidden = !$("bench").selectedOptions[0].dataset.simulated;
  $("start").disabled = true;
  $("checking").hidden = false;
  $("checked").replaceChildren();
  const lines = await post("check", choice()).catch((error) => [["error", error.message]]);
  if (own !== latestCheck) return;
  $("checking").hidden = true;
  const grave = ([level]) => level !== "";
  $("checked").replaceChildren(
    ...remarks(lines.filter(grave).reverse()),
    ...lines.filter((line) => !grave(line)).map(([, text]) => make("p", text, "line")),
  );
  $("start").disabled = lines.some(([level]) => level === "error");
}

async function search() {
  const own = ++latestSearch;
  const query = Object.fromEntries(new FormData($("search")));
  for (const kind of ["drift", "batch"]) $(kind).href = address("comparison", { ...query, kind });
  const found = await ask("history", query).catch((error) => ({ rows: [], count: "", problems: [error.message] }));
  if (own !== latestSearch) return;
  $("count").textContent = found.count;
  $("unreadable").replaceChildren(...remarks(found.problems.map((text) => ["warning", text])));
  $("rows").replaceChildren(...found.rows.map(historyRow));
}

function historyRow(row) {
  const words = $("rows").dataset;
  const links = ["report", "short", "full"].map((kind) =>
    Object.assign(make("a", words[kind]), { href: address("report", { run: row.run, kind }), target: "_blank" }),
  );
  if (row.verdict.code === "ABORTED") {
    links.push(Object.assign(make("a", words.resume), { href: "#test", onclick: () => resume(row.run, []) }));
  }
  const cells = [row.tested, row.serial, row.procedure].map((text) => make("td", text));
  return holding("tr", ...cells, holding("td", badge(row.verdict), make("small", row.marks)), holding("td", ...links));
}

const resume = (run, redo) => attempt(() => post("resume", { run, redo, yes: $("yes").checked }));
const linesOf = (id) => $(id).value.split("\n").filter((line) => line.trim());

async function filesUnder(entry) {
  if (entry.isFile) return [await new Promise((resolve, reject) => entry.file(resolve, reject))];
  const reader = entry.createReader();
  const found = [];
  for (;;) {
    const some = await new Promise((resolve, reject) => reader.readEntries(resolve, reject));
    if (!some.length) return found;
    for (const each of some) if (!each.name.startsWith(".")) found.push(...(await filesUnder(each)));
  }
}

function look(pending) {
  location.hash = "#files";
  return attempt(async () => {
    const files = (await Promise.all(pending)).flat();
    if (!files.length) return;
    await post("clear");
    const drop = await post("drop");
    try {
      for (const [index, file] of files.entries()) {
        $("sending").textContent = `${index + 1} / ${files.length}: ${file.name}`;
        await ask("upload", { drop, name: file.name }, { method: "PUT", body: file });
      }
    } finally {
      $("sending").textContent = $("picker").value = "";
    }
    const who = { serial: $("file-serial").value, operator: $("operator").value };
    await post("quick", { drop, limits: linesOf("limits"), settings: linesOf("settings"), ...who });
  });
}

function on(target, name, action) {
  (typeof target === "string" ? $(target) : target).addEventListener(name, (event) => {
    if (["submit", "dragover", "drop"].includes(name)) event.preventDefault();
    action(event);
  });
}

for (const field of document.querySelectorAll("[data-keep]")) {
  const property = field.type === "checkbox" ? "checked" : "value";
  const kept = JSON.parse(localStorage.getItem(field.id));
  if (kept !== null && (!field.options || [...field.options].some((each) => each.value === kept))) field[property] = kept;
  on(field, "change", () => localStorage.setItem(field.id, JSON.stringify(field[property])));
}
on("procedure", "change", check);
on("bench", "change", check);
on("check", "click", check);
on("serial", "keydown", (event) => {
  if (event.key !== "Enter") return;
  event.preventDefault(); // a scanner ends with Enter, and must not start the run by itself
  $("start").focus();
});
on("start-form", "submit", () => {
  const who = { serial: $("serial").value, operator: $("operator").value };
  attempt(() => post("start", { ...choice(), ...who, yes: $("yes").checked }));
});
on("stop", "click", () => attempt(() => post("stop")));
on(document, "keydown", (event) => {
  if (event.repeat && ["Enter", " "].includes(event.key) && event.target.tagName === "BUTTON") event.preventDefault();
  if (event.key === "Escape" && !event.isComposing) $("stop").click();
});
on("prompt", "submit", (event) => {
  const answer = $("typed").hidden ? event.submitter.value : $("typed").value;
  attempt(() => post("answer", { prompt: $("prompt").dataset.id, answer }));
});
on("next", "click", () => {
  $("serial").value = $("file-serial").value = "";
  attempt(() => post("clear"));
});
on("resume", "click", () => resume(state.run, []));
on("redo", "click", () => resume(state.run, [$("point").value]));
on("pick", "click", () => $("picker").click());
on("picker", "change", () => look([...$("picker").files]));
on(document, "dragover", () => {});
on(document, "drop", (event) => {
  const items = [...event.dataTransfer.items].filter((item) => item.kind === "file");
  look(items.map((item) => (item.webkitGetAsEntry() ? filesUnder(item.webkitGetAsEntry()) : item.getAsFile())));
});
on("search", "input", search);
on("search", "submit", search);
on(window, "hashchange", () => {
  if (tab() === "#files" && state.stage === "done" && !state.alarms.length) attempt(() => post("clear"));
  show();
});

(async function poll() {
  await refresh();
  setTimeout(poll, state.stage === "running" ? 250 : 1000);
})();
