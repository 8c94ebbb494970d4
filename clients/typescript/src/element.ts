// Importing this defines `<forrst-operation>`.

import { View } from "./element-view.js";
import { Aborted, ForrstError } from "./errors.js";
import { checkUrl } from "./http.js";
import { SharedOperation } from "./shared.js";
import { isFinal, type OperationRecord } from "./wire.js";

/** A page that is rendered on a server imports this too, where there are no elements. */
const Base = globalThis.HTMLElement ?? (class {} as typeof HTMLElement);

/**
 * Shows an operation's steps, progress and downloads. `src` is the URL from `share`, or the operation's address
 * with the token in the attribute `token`. With `cancellable` it has a button that cancels.
 *
 * It fires `forrst-update` with the record as its `detail` at each change, and `forrst-error` with the error.
 */
export class ForrstOperationElement extends Base {
  static readonly observedAttributes = ["src", "token", "cancellable"];
  readonly #view = new View(this.attachShadow({ mode: "open" }));
  #operation: SharedOperation | undefined;
  #record: OperationRecord | undefined;
  #following: AbortController | undefined;
  readonly #onVisibility = () => this.#follow();

  constructor() {
    super();
    this.#view.cancel.addEventListener("click", () => this.#cancel());
  }

  /** The latest record. */
  get record(): OperationRecord | undefined {
    return this.#record;
  }

  connectedCallback(): void {
    document.addEventListener("visibilitychange", this.#onVisibility);
    this.#follow();
  }

  disconnectedCallback(): void {
    document.removeEventListener("visibilitychange", this.#onVisibility);
    this.#following?.abort();
  }

  attributeChangedCallback(name: string, before: string | null, now: string | null): void {
    if (before === now) return;
    if (name !== "cancellable") {
      this.#record = undefined;
      this.#view.clear();
      this.#follow();
    }
    this.#draw();
  }

  #draw(): void {
    const [record, operation] = [this.#record, this.#operation];
    if (!record || !operation) return;
    this.#view.show(record, this.hasAttribute("cancellable"), (name) =>
      operation.artifactUrl(name),
    );
  }

  async #follow(): Promise<void> {
    this.#following?.abort();
    this.#following = new AbortController();
    const { signal } = this.#following;
    // The other attributes may be set in a moment.
    await Promise.resolve();
    const [src, token] = [this.getAttribute("src"), this.getAttribute("token")];
    // A hidden tab gives up its connection, since all tabs share a few.
    if (signal.aborted || !src || !this.isConnected || document.hidden) return;
    if (this.#record && isFinal(this.#record.status)) return;
    try {
      const url = checkUrl(src);
      if (token) url.searchParams.set("token", token);
      // A page that is left open should outlast any outage.
      this.#operation = new SharedOperation(url, { retryWindow: Number.POSITIVE_INFINITY });
      for await (const record of this.#operation.updates({ signal })) {
        this.#record = record;
        this.#draw();
        this.#tell("forrst-update", record);
      }
    } catch (error) {
      if (!(error instanceof Aborted)) this.#complain(error);
    }
  }

  async #cancel(): Promise<void> {
    this.#view.cancel.disabled = true;
    await this.#operation?.cancel().catch((error) => this.#complain(error));
    this.#view.cancel.disabled = false;
  }

  #complain(error: unknown): void {
    const code = error instanceof ForrstError ? error.code : undefined;
    const isGone = code === "UNAUTHORIZED" || code === "ASYNC_OPERATION_NOT_FOUND";
    this.#view.complain(
      isGone ? "This link has expired, or is not valid." : (error as Error).message,
    );
    this.#tell("forrst-error", error);
  }

  #tell(type: string, detail: unknown): void {
    this.dispatchEvent(new CustomEvent(type, { detail, bubbles: true, composed: true }));
  }
}

declare global {
  interface HTMLElementTagNameMap {
    "forrst-operation": ForrstOperationElement;
  }
}

if (globalThis.customElements && !customElements.get("forrst-operation")) {
  customElements.define("forrst-operation", ForrstOperationElement);
}
