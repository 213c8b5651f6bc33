/**
 * Node accepts one connection in each turn of its event loop (https://github.com/libuv/libuv/pull/3696), and searches
 * make the turns long. Under load, new clients would wait for seconds in the kernel's queue, where no limit or timeout
 * applies to them. So searches are not started while connections are being accepted.
 */
import type { Server } from "node:net";
import type { Admission } from "../search/admission.js";

/** After this long the waiting searches start anyway, so that a flood of connections cannot stop them. */
export const LONGEST_PAUSE_MS = 50;

export function prioritizeAccepting(
  server: Server,
  searches: Pick<Admission, "pause" | "resume">,
  now: () => number = () => performance.now(),
): void {
  let resumeAt: number | undefined;
  let hasAccepted = false;

  const endOfTurn = (): void => {
    // A turn without a connection shows that none is waiting.
    if (hasAccepted && now() < (resumeAt as number)) {
      setImmediate(endOfTurn);
    } else {
      resumeAt = undefined;
      searches.resume();
    }
    hasAccepted = false;
  };
  const onAccept = (): void => {
    hasAccepted = true;
    if (resumeAt !== undefined) return;
    resumeAt = now() + LONGEST_PAUSE_MS;
    searches.pause();
    setImmediate(endOfTurn);
  };
  server.on("connection", onAccept).on("drop", onAccept);
}
