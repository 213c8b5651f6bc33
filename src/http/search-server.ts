import type { Logger } from "pino";
import type { Settings } from "../config/settings.js";
import { listen, type Listener } from "../monitor/http.js";
import { TokenVerifier } from "../search/auth/token-verifier.js";
import { DRAIN_MS, type SearchService } from "../search/search-service.js";
import { prioritizeAccepting } from "./accept-priority.js";
import { createBoundedServer } from "./connection-limits.js";
import { SearchEndpoint } from "./search-endpoint.js";

/** After the searches are cancelled, the time for their clients to read the error. */
const LAST_REPLIES_MS = 250;

/** Opens `SEARCH_PORT`, if it is set. The listener's `url` is the one that clients call. */
export async function startSearchServer(
  { calls, auth, admission }: SearchService,
  { search: settings, http: { host } }: Settings,
  log: Logger,
): Promise<Listener | undefined> {
  const { port } = settings.http;
  if (port === undefined) return undefined;
  const endpoint = new SearchEndpoint({ calls, tokens: new TokenVerifier(auth, settings), settings, log });
  const server = createBoundedServer(
    (request, response) => endpoint.receive(request, response),
    settings.http,
  );
  prioritizeAccepting(server, admission);
  const listener = await listen(server, { host, port, variable: "SEARCH_PORT" });
  // Such as running out of file descriptors while accepting. Unheard, it would end the process.
  server.on("error", (error) => log.warn({ reason: error.message }, "A search connection was not accepted"));
  const url = `${listener.url}/search`;
  log.info({ url }, "Serving searches");
  if (settings.authEmulatorHost && !auth.options.isFirestoreEmulated)
    log.warn("FIREBASE_AUTH_EMULATOR_HOST is set, so anyone can forge a token and search your real data");

  return {
    url,
    async close() {
      const deadlines = [
        setTimeout(() => endpoint.cancelAll(), DRAIN_MS),
        setTimeout(() => server.closeAllConnections(), DRAIN_MS + LAST_REPLIES_MS),
      ];
      await listener.close();
      deadlines.forEach(clearTimeout);
    },
  };
}
