// The services that Restate calls. It prints their port, and a second one that tells how many handlers have ended.

import { once } from "node:events";
import http from "node:http";
import http2 from "node:http2";
import * as restate from "@restatedev/restate-sdk";

// The children that a parent has open at once. With all of them at once it is slower.
const WINDOW = 250;
let ended = 0;

const jobs = restate.service({
  name: "jobs",
  handlers: {
    work: async (context, { steps = 0 }) => {
      for (let step = 1; step <= steps; step += 1) {
        await context.run(`step-${step}`, () => step);
      }
      ended += 1;
      return null;
    },
    fanOut: async (context, { children, job }) => {
      for (let left = children; left > 0; left -= WINDOW) {
        const start = () => context.serviceClient(jobs).work(job);
        await restate.RestatePromise.all(Array.from({ length: Math.min(left, WINDOW) }, start));
      }
      return children;
    },
  },
});

const waiter = restate.workflow({
  name: "waiter",
  handlers: {
    run: async (context) => {
      await context.promise("go");
      ended += 1;
    },
    go: (context) => context.promise("go").resolve({}),
  },
});

const servers = [
  http2.createServer(restate.createEndpointHandler({ services: [jobs, waiter] })),
  http.createServer({ keepAliveTimeout: 0 }, (_, response) => {
    response.setHeader("content-length", String(ended).length).end(String(ended));
  }),
];
await Promise.all(servers.map((server) => once(server.listen(0, "127.0.0.1"), "listening")));
console.log(servers.map((server) => server.address().port).join(" "));
