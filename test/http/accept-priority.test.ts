import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { createServer, type AddressInfo } from "node:net";
import { expect, onTestFinished, test, vi } from "vitest";
import { readSearchSettings } from "../../src/config/search-settings.js";
import { Variables } from "../../src/config/variables.js";
import { LONGEST_PAUSE_MS, prioritizeAccepting } from "../../src/http/accept-priority.js";
import { Admission } from "../../src/search/admission.js";
import { createWorld } from "../support/world.js";
import { call, searchServer } from "./fixture.js";

const WAITING = 20;

/** This process is blocked meanwhile, so all of the connections wait to be accepted. */
function queueConnections(port: number) {
  const script = `for (let n = 0; n < ${WAITING}; n++)
    require("node:net").connect(${port}, "127.0.0.1", function () { this.destroy(); });`;
  execFileSync(process.execPath, ["-e", script]);
}

/** Each connection brings a search. Resolves with how many connections had been taken when each search started. */
async function takenAtEachStart({ msEach = 0, maxConnections = WAITING }) {
  const admission = new Admission(readSearchSettings(new Variables({})).limits);
  const server = createServer({ pauseOnConnect: true });
  server.maxConnections = maxConnections;
  onTestFinished(() => void server.close());
  let taken = 0;
  const searches: Promise<number>[] = [];
  prioritizeAccepting(server, admission, () => taken * msEach);
  const onTaken = () => {
    taken++;
    searches.push(admission.schedule(new AbortController().signal, async () => taken));
  };
  server.on("drop", onTaken).on("connection", (socket) => {
    onTestFinished(() => void socket.destroy());
    onTaken();
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  queueConnections((server.address() as AddressInfo).port);
  await expect.poll(() => taken).toBe(WAITING);
  return Promise.all(searches);
}

test.each([
  ["accepted", WAITING],
  ["accepted or turned away", 3],
])("searches start once all of the waiting connections are %s", async (_, maxConnections) => {
  expect(await takenAtEachStart({ maxConnections })).toEqual(Array(WAITING).fill(WAITING));
});

test("connections that keep coming hold searches back only for a time", async () => {
  const starts = await takenAtEachStart({ msEach: LONGEST_PAUSE_MS / 8 });
  expect([...new Set(starts)]).toEqual([8, 16, WAITING]);
});

test("the search port pauses the process's searches for a new connection, and then answers it", async () => {
  const pause = vi.spyOn(Admission.prototype, "pause");
  onTestFinished(() => pause.mockRestore());
  const world = await createWorld({ scripted: true });
  const index = world.index();
  const url = await searchServer(world, [{ collection: "things", index, search: { public: true } }]);
  expect(pause).not.toHaveBeenCalled();
  expect((await call(url, { index })).code).toBe("ok");
  expect(pause).toHaveBeenCalled();
});
