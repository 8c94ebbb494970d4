// Server-Sent Events.

import { TransportError } from "./errors.js";

/** The data of each event in a stream. An event has at most `limit` characters. */
export async function* events(
  next: () => Promise<Uint8Array | undefined>,
  limit: number,
): AsyncGenerator<string, void> {
  const decoder = new TextDecoder();
  let [line, data, wasReturn] = ["", "", false];
  for (let piece = await next(); piece; piece = await next()) {
    const decoded = decoder.decode(piece, { stream: true });
    // Only these end a line. U+2028 and U+0085 are text.
    const [first = "", ...others] = decoded
      .slice(wasReturn && decoded[0] === "\n" ? 1 : 0)
      .split(/\r\n|\r|\n/);
    if (decoded !== "") wasReturn = decoded.endsWith("\r");
    line += first;
    for (const following of others) {
      if (line.startsWith("data:")) data += `${line.slice(line[5] === " " ? 6 : 5)}\n`;
      if (line === "" && data !== "") yield data.slice(0, -1);
      if (line === "") data = "";
      line = following;
    }
    if (line.length + data.length > limit) {
      throw new TransportError(`an event is larger than ${limit} bytes; raise maxResponseBytes`);
    }
  }
}
