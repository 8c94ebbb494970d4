// What a web page does with a server of another origin. It posts what it has seen to its own.
const server = new URLSearchParams(location.search).get("server");

function post(path, body, token = "secret") {
  return fetch(server + path, {
    method: "POST",
    credentials: "include",
    headers: {
      "Content-Type": "application/json",
      Authorization: `Bearer ${token}`,
      "X-Forrst-Caller": "page",
    },
    body: JSON.stringify(body),
  });
}

function call(name, token, extensions = []) {
  const request = { protocol: "forrst/0.1", id: "r1", call: { function: name }, extensions };
  return post("/forrst", request, token);
}

const stream = [{ urn: "urn:forrst:ext:stream", options: { accept: true } }];
const tries = {
  result: async () => (await (await call("test.answer")).json()).result,
  header: async () => (await call("test.answer")).headers.get("X-Forrst-Request-Id"),
  refused: async () => (await call("test.answer", "wrong")).status,
  busy: async () => (await call("test.busy")).headers.get("Retry-After"),
  // By now the connection has been used, and on such a one Chromium sends a request again after 408.
  slow: async () => (await call("test.slow")).status,
  events: async () => (await (await call("test.quick", "secret", stream)).text()).includes("done"),
  rpc: async () => {
    const answer = await post("/jsonrpc", { jsonrpc: "2.0", id: 1, method: "test.answer" });
    return (await answer.json()).result;
  },
  slop: async () => (await (await fetch(`${server}/.well-known/slop`)).json()).name,
  elsewhere: async () => (await post("/nothing", {})).status,
};

const seen = {};
for (const [name, attempt] of Object.entries(tries)) {
  seen[name] = await attempt().catch(() => "blocked");
}
await fetch("/report", { method: "POST", body: JSON.stringify(seen) });
