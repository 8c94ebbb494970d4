// An artifact as a stream, which is resumed when it breaks and checked at its end.

import { ArtifactError, ServerError, TransportError } from "./errors.js";
import { Fault } from "./retry.js";
import type { Routes } from "./routes.js";
import { Sha256 } from "./sha256.js";
import { type Bounds, bounded, boundedStream } from "./stop.js";
import type { Artifact } from "./wire.js";

/**
 * The content of an artifact, piece by piece. A transfer that breaks goes on from where it was. The last piece
 * comes only if the size and the SHA-256 are those of the record, and otherwise there is an `ArtifactError`.
 */
export class Download implements AsyncIterable<Uint8Array> {
  readonly #routes: Routes;
  readonly #bounds: Bounds;
  readonly #id: string;

  private constructor(
    readonly artifact: Artifact,
    routes: Routes,
    id: string,
    bounds: Bounds,
  ) {
    this.#routes = routes;
    this.#id = id;
    this.#bounds = bounds;
  }

  /** @internal */
  static open(routes: Routes, id: string, name: string, bounds: Bounds): Promise<Download> {
    return bounded(bounds, id, async (signal) => {
      // The record comes by its plain route too, since a shared token opens nothing else.
      const retrier = routes.transport.retrier(signal);
      const { artifacts, status } = await retrier.run("repeatable", () => routes.record(signal));
      const artifact = artifacts.find((it) => it.name === name);
      if (artifact) return new Download(artifact, routes, id, bounds);
      const others =
        artifacts
          .slice(0, 10)
          .map((it) => JSON.stringify(it.name))
          .join(", ") || "none";
      const message = `the operation has no artifact ${JSON.stringify(name)}; it has ${others}, and is ${status}`;
      throw new ServerError([{ code: "NOT_FOUND", message }]);
    });
  }

  [Symbol.asyncIterator](): AsyncIterator<Uint8Array> {
    return boundedStream(this.#bounds, this.#id, (signal) => this.#pieces(signal));
  }

  /** The whole file, in memory. */
  async blob(): Promise<Blob> {
    const pieces: BlobPart[] = [];
    for await (const piece of this) pieces.push(piece as BlobPart);
    return new Blob(pieces, { type: this.artifact.media_type });
  }

  async text(): Promise<string> {
    return (await this.blob()).text();
  }

  async *#pieces(signal: AbortSignal): AsyncGenerator<Uint8Array, void> {
    const [{ size, sha256 }, { transport }, hash] = [this.artifact, this.#routes, new Sha256()];
    let [received, retrier] = [0, transport.retrier(signal)];
    while (received < size) {
      try {
        for await (const piece of this.#rest(received, signal)) {
          received += piece.length;
          hash.update(piece);
          if (received > size || (received === size && hash.finish() !== sha256)) {
            throw this.#wrong("came with other bytes than its record has");
          }
          // Each piece has a whole window for its faults, so only a transfer that is stuck is given up.
          retrier = transport.retrier(signal);
          yield piece;
          if (received === size) return;
        }
        throw new Fault(new TransportError("the download ended early"), "may have run");
      } catch (fault) {
        await retrier.after(fault, "poll");
      }
    }
  }

  /** The bytes from `start` on. A proxy may ignore the range, and then the file comes from its beginning. */
  async *#rest(start: number, signal: AbortSignal): AsyncGenerator<Uint8Array, void> {
    const { name, sha256 } = this.artifact;
    const reply = await this.#routes.open(
      ["artifacts", name],
      signal,
      start > 0 ? { range: `bytes=${start}-` } : {},
    );
    try {
      const { headers, status } = reply.response;
      const tag = /"([0-9a-f]{64})"/.exec(headers.get("etag") ?? "")?.[1] ?? sha256;
      if (tag !== sha256) throw this.#wrong("was replaced meanwhile; download it again");
      let at = status === 206 ? start : 0;
      for (let piece = await reply.piece(); piece; piece = await reply.piece()) {
        const fresh = piece.subarray(Math.max(start - at, 0));
        at += piece.length;
        if (fresh.length > 0) yield fresh;
      }
    } finally {
      reply.close();
    }
  }

  #wrong(fault: string): ArtifactError {
    return new ArtifactError(`the artifact ${JSON.stringify(this.artifact.name)} ${fault}`);
  }
}
