// Comforts for the console. Every page works without them.

const REFRESH_MILLISECONDS = 2000;

/**
 * Replaces the overview's sections with fresh ones, except where the reader is at work.
 * @returns {Promise<void>}
 */
async function refresh() {
  const response = await fetch(location.origin, { signal: AbortSignal.timeout(10_000) });
  if (!response.ok) throw new Error(response.statusText);
  const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
  for (const section of document.querySelectorAll("[data-live]")) {
    const next = fresh.getElementById(section.id);
    const selection = getSelection();
    const isSelected = selection?.isCollapsed === false && selection.containsNode(section, true);
    if (next && !next.isEqualNode(section) && !isSelected && !section.contains(document.activeElement)) {
      const scrolled = section.querySelector(".scrolls")?.scrollLeft;
      section.replaceWith(next);
      next.querySelector(".scrolls")?.scrollTo(scrolled ?? 0, 0);
    }
  }
}

/**
 * @param {HTMLInputElement} toggle
 * @returns {Promise<never>}
 */
async function follow(toggle) {
  for (;;) {
    await new Promise((resume) => setTimeout(resume, REFRESH_MILLISECONDS));
    if (toggle.checked && !document.hidden) {
      const isAnswered = await refresh().then(() => true, () => false);
      document.getElementById("lost")?.toggleAttribute("hidden", isAnswered);
    }
  }
}

/**
 * Marks a finding's line in the editor, and puts the caret on its column.
 * @param {HTMLTextAreaElement} source
 * @param {HTMLElement} finding
 * @returns {void}
 */
function pointAt(source, finding) {
  const [line, column] = [Number(finding.dataset.line) - 1, Number(finding.dataset.column) - 1];
  const lines = source.value.split("\n");
  const caret = [...lines.slice(0, line), [...(lines[line] ?? "")].slice(0, column).join("")].join("\n").length;
  source.style.setProperty("--marked-line", String(line));
  source.setSelectionRange(caret, caret);
  source.focus();
  source.scrollTop = (source.scrollHeight * line) / lines.length - source.clientHeight / 2;
}

const toggle = document.getElementById("follow");
if (toggle instanceof HTMLInputElement) void follow(toggle);

const source = document.getElementById("source");
if (source instanceof HTMLTextAreaElement) {
  for (const finding of document.querySelectorAll("a")) {
    if (!finding.dataset.line) continue;
    finding.addEventListener("click", (event) => {
      event.preventDefault();
      pointAt(source, finding);
    });
  }
  const first = document.querySelector("#findings:has(.error) [data-line]");
  if (first instanceof HTMLElement) pointAt(source, first);
  source.addEventListener("input", () => source.style.removeProperty("--marked-line"));
}

for (const button of document.querySelectorAll("button")) {
  button.addEventListener("click", (event) => {
    if (button.dataset.confirm && !confirm(button.dataset.confirm)) event.preventDefault();
  });
}
