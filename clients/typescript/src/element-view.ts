// What `<forrst-operation>` draws. Everything from the server goes in as text.

import { type Artifact, isFinal, type OperationRecord, type Status, type Step } from "./wire.js";

const STYLE = `
:host { display: block; }
:host([hidden]), [hidden] { display: none !important; }
p, ol, ul { margin: 0 0 0.5em; padding: 0; list-style: none; overflow-wrap: anywhere; }
header, li { display: flex; gap: 0.5em; align-items: baseline; }
header { justify-content: space-between; }
progress { display: block; width: 100%; margin-bottom: 0.5em; accent-color: var(--forrst-accent, auto); }
li > span:first-child { width: 1.2em; flex: none; text-align: center; }
small { font-size: 0.85em; }
button { font: inherit; }
[part~="error"] { padding-left: 0.5em; border-left: 3px solid var(--forrst-error, #c62828); }
`;

const WORDS: Record<Status, [word: string, mark: string]> = {
  pending: ["Waiting to start", "○"],
  processing: ["Running", "◐"],
  completed: ["Done", "✓"],
  failed: ["Failed", "✕"],
  cancelled: ["Cancelled", "–"],
};

function make<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  part: string,
  ...children: (Node | string)[]
) {
  const element = document.createElement(tag);
  if (part) element.setAttribute("part", part);
  element.append(...children);
  return element;
}

function size(bytes: number): string {
  const power = Math.min(Math.floor(Math.log10(Math.max(bytes, 1)) / 3), 3);
  const unit = ["byte", "kilobyte", "megabyte", "gigabyte"][power];
  const form = {
    style: "unit",
    unit,
    unitDisplay: power ? "short" : "long",
    maximumFractionDigits: 1,
  } as const;
  return (bytes / 1000 ** power).toLocaleString(undefined, form);
}

function step({ title, status, message }: Step): HTMLElement {
  const [word, symbol] = WORDS[status] ?? WORDS.pending;
  const mark = Object.assign(make("span", "mark", symbol), { role: "img", ariaLabel: word });
  return make(
    "li",
    `step ${status}`,
    mark,
    make("span", "", title),
    make("small", "", message ?? ""),
  );
}

/** Sets text only if it differs, since a screen reader says it again each time. */
function say(element: HTMLElement, words: string): void {
  if (element.textContent !== words) element.textContent = words;
}

export class View {
  readonly cancel = Object.assign(make("button", "cancel", "Cancel"), { type: "button" });
  readonly #status = Object.assign(make("p", "status"), { role: "status" });
  readonly #bar = Object.assign(make("progress", "progress"), { ariaLabel: "Progress" });
  readonly #message = make("p", "message");
  readonly #steps = make("ol", "steps");
  readonly #downloads = make("ul", "downloads");
  readonly #error = Object.assign(make("p", "error"), { role: "alert" });
  /** The artifacts that have links. Those are kept while they stay the same, as one may have the focus. */
  #linked = "";

  constructor(root: ShadowRoot) {
    // A style element would be refused by a page with a strict Content-Security-Policy.
    const sheet = new CSSStyleSheet();
    sheet.replaceSync(STYLE);
    root.adoptedStyleSheets = [sheet];
    const header = make("header", "header", this.#status, this.cancel);
    root.append(header, this.#bar, this.#message, this.#steps, this.#downloads, this.#error);
    this.clear();
  }

  clear(): void {
    for (const part of [this.#status, this.#message, this.#steps, this.#downloads])
      part.replaceChildren();
    this.#bar.hidden = this.cancel.hidden = true;
    this.#linked = "";
    this.complain("");
  }

  complain(words: string): void {
    say(this.#error, words);
    this.#error.hidden = words === "";
  }

  show(record: OperationRecord, canCancel: boolean, link: (name: string) => string): void {
    const { status, progress, waiting, steps, artifacts, errors } = record;
    say(this.#status, status === "processing" && waiting ? "Waiting" : WORDS[status][0]);
    say(this.#message, isFinal(status) ? "" : (record.message ?? ""));
    this.cancel.hidden = !canCancel || isFinal(status);
    this.#bar.hidden = status === "failed" || status === "cancelled";
    const done = status === "completed" ? 1 : progress;
    if (Number.isFinite(done)) this.#bar.value = done as number;
    else this.#bar.removeAttribute("value");
    this.#steps.replaceChildren(
      ...steps.filter((it) => it.kind !== "undo" && it.kind !== "race").map(step),
    );
    this.complain(errors.map((it) => it.message || it.code).join(" "));

    const linked = JSON.stringify(artifacts);
    if (linked === this.#linked) return;
    this.#linked = linked;
    const download = ({ name, size: bytes }: Artifact) => {
      const anchor = Object.assign(make("a", "download", name), {
        href: link(name),
        download: name,
        rel: "noreferrer",
      });
      return make("li", "", anchor, make("small", "", size(bytes)));
    };
    this.#downloads.replaceChildren(...artifacts.map(download));
  }
}
