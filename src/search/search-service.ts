import { setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type { CollectionReference, DocumentSnapshot } from "firebase-admin/firestore";
import { messageOf } from "../common/errors.js";
import type { NamedReference } from "../config/reference.js";
import { retry } from "../common/retry.js";
import type { SearchSettings } from "../config/search-settings.js";
import type { FirestoreSettings } from "../config/settings.js";
import type { Telemetry } from "../common/telemetry.js";
import type { Elasticsearch } from "../elasticsearch/elasticsearch.js";
import type { Database } from "../firestore/database.js";
import { accessProblem, codeOf } from "../firestore/errors.js";
import { Admission } from "./admission.js";
import { AccountClaims } from "./auth/account-claims.js";
import { FirebaseAuth } from "./auth/firebase-auth.js";
import { CallHandler } from "./callable/call-handler.js";
import { deleteOldRequests } from "./clean-up.js";
import { ErrorLog } from "./error-log.js";
import { listenForRequests } from "./request-listener.js";
import { Responder, type Delivery } from "./responder.js";
import { Searcher } from "./searcher.js";

export interface SearchServiceOptions {
  database: Database;
  elasticsearch: Elasticsearch;
  references: NamedReference[];
  settings: SearchSettings;
  telemetry: Telemetry;
  /** For reading users' claims. Default: Application Default Credentials. */
  credentials?: FirestoreSettings["credentials"];
  /** Every reference gets a backfill by itself, so one that has had none is still filling. */
  expectsBackfill?: boolean;
}

/** How long `stop` waits for the searches in hand. */
export const DRAIN_MS = 1_500;
/** A process that is restarted often must still get to clean up. A crash loop, or a burst of instances, must not. */
const FIRST_CLEAN_UP_MS = 60_000;
/** How many requests past the limit on pending ones the listener holds, to refuse them. */
const REFUSALS_IN_HAND = 200;

/**
 * Answers the searches that clients write to Firestore. Any number of processes may do so at once.
 * `calls` answers callable requests under the same limits, and needs no `start`.
 */
export class SearchService {
  readonly calls: CallHandler;
  readonly auth: FirebaseAuth;
  readonly admission: Admission;
  private readonly collection: CollectionReference;
  private readonly responder: Responder;
  private readonly stopping = new AbortController();
  private readonly abandoning = new AbortController();
  /** By the version of the request, since a new listener brings the unanswered ones again. */
  private readonly inHand = new Map<string, Promise<void>>();
  private isStarted = false;
  private cleanUpAt: number;

  constructor(private readonly options: SearchServiceOptions) {
    const { database, elasticsearch, references, settings, telemetry, credentials } = options;
    setMaxListeners(0, this.abandoning.signal);
    this.cleanUpAt = performance.now() + Math.min(this.cleanUpIntervalMs, FIRST_CLEAN_UP_MS);
    this.collection = database.sdk.collection(settings.collection);
    const { projectId, emulated: isFirestoreEmulated } = database.origin;
    const emulatorHost = settings.authEmulatorHost;
    this.auth = new FirebaseAuth({ projectId, emulatorHost, isFirestoreEmulated, credentials });
    this.admission = new Admission(settings.limits);
    const shared = {
      searcher: new Searcher(
        elasticsearch,
        database.origin,
        references,
        settings,
        database.sdk,
        options.expectsBackfill,
      ),
      admission: this.admission,
      errors: new ErrorLog(telemetry.log),
      meter: telemetry.meter,
    };
    this.calls = new CallHandler({ ...shared, references, limits: settings.limits });
    const accounts = new AccountClaims(this.auth, settings.claimsCacheMs);
    this.responder = new Responder({
      ...shared,
      database,
      accounts,
      settings,
      abandon: this.abandoning.signal,
    });
  }

  /** Listens for requests, and cleans up from time to time. */
  start(): void {
    if (this.isStarted) return;
    this.isStarted = true;
    const { database, settings } = this.options;
    // The limit bounds the memory that a flood can take. The others enter as these are answered.
    const unanswered = this.collection
      .where(settings.responseField, "==", null)
      .limit(Math.min(settings.limits.pending + REFUSALS_IN_HAND, 2 ** 31 - 1));
    const onRequest = (request: DocumentSnapshot): void => {
      this.respond(request, this.persistently).catch((error: unknown) =>
        this.warn(error, "A search got no reply"),
      );
    };
    listenForRequests(database, unanswered, onRequest, this.stopping.signal).catch((error: unknown) =>
      this.warn(error, "Searches are no longer answered"),
    );
    void this.cleanUpRegularly();
  }

  /** Finishes the searches in hand. Any that take too long stay unanswered, for the next process. */
  async stop(): Promise<void> {
    this.stopping.abort();
    const deadline = setTimeout(() => this.abandoning.abort(), DRAIN_MS);
    await Promise.allSettled(this.inHand.values());
    clearTimeout(deadline);
    this.abandoning.abort();
    await this.auth.close();
  }

  /** Answers the request at `path` if it needs a reply. Rejects if it should be delivered again. */
  async answer(path: string): Promise<void> {
    const { database, settings, telemetry } = this.options;
    if (!this.isRequest(path)) return;
    this.stopping.signal.throwIfAborted();
    // Clean-up follows the requests here, since an instance with none may get no processor time, or not exist.
    void this.cleanUpIfDue();
    const request = await database.sdk.doc(path).get();
    telemetry.meter.reads(1, "search");
    if (request.get(settings.responseField) === null) await this.respond(request, (write) => write());
  }

  isRequest(path: string): boolean {
    return path.slice(0, path.lastIndexOf("/") + 1) === `${this.collection.path}/`;
  }

  /** Deletes the requests that are past the retention time. */
  async cleanUp(): Promise<void> {
    const { settings, telemetry } = this.options;
    const deleted = await deleteOldRequests(this.collection, settings, telemetry.meter, this.stopping.signal);
    telemetry.log.debug({ deleted }, "Cleaned up old searches");
  }

  private respond(request: DocumentSnapshot, deliver: Delivery): Promise<void> {
    const version = `${request.id} ${request.updateTime?.valueOf()}`;
    const responding =
      this.inHand.get(version) ??
      this.responder.respond(request, deliver).finally(() => this.inHand.delete(version));
    this.inHand.set(version, responding);
    return responding;
  }

  /** The listener tells of a request only once, so its reply is written for as long as that takes. */
  private readonly persistently: Delivery = (write) =>
    retry(write, {
      signal: this.abandoning.signal,
      onError: (error, worthLogging) => {
        if (codeOf(error) === undefined || accessProblem(error)) throw error;
        this.options.telemetry.meter.retried("firestore");
        if (worthLogging) this.warn(error, "Waiting for Firestore to take a reply");
      },
    });

  private get cleanUpIntervalMs(): number {
    return Math.max(this.options.settings.retentionMs / 2, 100);
  }

  private async cleanUpRegularly(): Promise<void> {
    const { signal } = this.stopping;
    while (!signal.aborted) {
      const waitMs = Math.max(0, this.cleanUpAt - performance.now());
      await sleep(waitMs, undefined, { signal }).then(
        () => this.cleanUpIfDue(),
        () => undefined,
      );
    }
  }

  private async cleanUpIfDue(): Promise<void> {
    if (performance.now() < this.cleanUpAt) return;
    this.cleanUpAt = Infinity;
    await this.cleanUp().catch((error: unknown) => this.warn(error, "Old searches could not be cleaned up"));
    this.cleanUpAt = performance.now() + this.cleanUpIntervalMs;
  }

  private warn(error: unknown, message: string): void {
    if (this.stopping.signal.aborted) return;
    this.options.telemetry.log.warn({ reason: messageOf(accessProblem(error) ?? error) }, message);
  }
}
