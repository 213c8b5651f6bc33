import PQueue from "p-queue";
import { shortHash } from "../common/identity.js";
import type { SearchLimits } from "../config/search-settings.js";
import type { Caller } from "./caller.js";
import { SearchError } from "./errors.js";
import { RateLimiter } from "./rate-limiter.js";

/** Firebase's own uids have 28 characters. */
const LONGEST_KEY = 64;

/**
 * Decides which searches run, and for how long, so that a flood leaves the engine room for sync.
 * A process has one, so its limits cover Firestore and HTTP together.
 */
export class Admission {
  private readonly running: PQueue;
  private readonly users: RateLimiter;
  private readonly addresses: RateLimiter;
  private pending = 0;

  constructor(
    private readonly limits: SearchLimits,
    now?: () => number,
  ) {
    this.running = new PQueue({ concurrency: limits.concurrency });
    this.users = new RateLimiter(limits.userRate, now);
    this.addresses = new RateLimiter(limits.anonymousRate, now);
  }

  /** Admits one search through Firestore, and runs it. */
  async run<T>(
    uid: string | undefined,
    stop: AbortSignal,
    search: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    stop.throwIfAborted();
    this.admit({ uid }, 1);
    return this.schedule(stop, search);
  }

  /** Throws unless all `count` searches are within the limits. Call `schedule` for each before the next `await`. */
  admit({ uid, address = "" }: Pick<Caller, "uid" | "address">, count: number): void {
    const limiter = uid === undefined ? this.addresses : this.users;
    const most = Math.min(limiter.burst, this.limits.pending);
    if (count > most)
      throw new SearchError("limit_exceeded", `The limits allow ${most} searches at once. Split the batch.`);
    // Without security rules a client chooses its uid, and the length of it.
    const sender = uid === undefined ? address : uid.length > LONGEST_KEY ? shortHash(uid) : uid;
    if (!limiter.take(sender, count))
      throw new SearchError(
        "rate_limited",
        `Too many searches: the limit is ${limiter.rate} a second. Slow down.`,
      );
    if (this.pending + count > this.limits.pending)
      throw new SearchError("overloaded", `${this.pending} searches are waiting already. Try again shortly.`);
  }

  /** Starts no search until `resume`. Those that run go on, and new ones are admitted or refused as usual. */
  pause(): void {
    this.running.pause();
  }

  resume(): void {
    this.running.start();
  }

  /** Runs an admitted search in its turn. Rejects when it is out of time, or `stop` aborts. */
  async schedule<T>(stop: AbortSignal, search: (signal: AbortSignal) => Promise<T>): Promise<T> {
    const { timeoutMs } = this.limits;
    const ended = new AbortController();
    const { signal } = ended;
    const onStop = (): void => ended.abort(stop.reason);
    const timer = setTimeout(
      () =>
        ended.abort(
          new SearchError("timeout", `The search took over ${timeoutMs} ms. Simplify it, or try again.`),
        ),
      timeoutMs,
    );
    stop.addEventListener("abort", onStop);
    this.pending++;
    try {
      return await this.running.add(() => search(signal), { signal });
    } catch (error) {
      throw signal.aborted ? signal.reason : error;
    } finally {
      this.pending--;
      clearTimeout(timer);
      stop.removeEventListener("abort", onStop);
    }
  }
}
