// Keeping the page up to date, and knowing when it is not.
//
// The page asks for the service's health each second. It holds no stream of events open, since a
// browser allows a host only six connections, which six tabs would use up.

import { call } from "./service.js";
import { oneAtATime } from "./turns.js";

const POLL_MILLISECONDS = 1000;
const BOARD_MILLISECONDS = 5000; // after which the clock alone may have changed the board
const STALE_MILLISECONDS = 15000;
const HEALTH_SECONDS = 5; // for an answer, which never waits for any other work

export class Watch {
  #shown = { message: null, at: 0 }; // of the latest board: its message, and when it was asked for
  #failure = null;
  #isLoading = false;

  refresh = oneAtATime(() => this.#loadOnce());

  // `load` gets a board and `show` shows it. `showTrouble` gets why the page is out of date.
  constructor({ load, show, showTrouble }) {
    Object.assign(this, { load, show, showTrouble });
  }

  start() {
    document.addEventListener("visibilitychange", () => this.#checkAge());
    setInterval(() => this.#checkAge(), POLL_MILLISECONDS);
    this.#poll();
  }

  async #loadOnce() {
    const at = Date.now();
    this.#isLoading = true;
    try {
      const board = await this.load();
      this.#shown = { message: board.health.message, at };
      this.#failure = null;
      this.show(board);
    } catch (error) {
      this.#failure = error;
    }
    this.#isLoading = false;
    this.#checkAge();
  }

  async #poll() {
    try {
      if (!document.hidden) await this.#lookForNews();
    } catch (error) {
      this.#failure = error;
      this.#checkAge();
    }
    setTimeout(() => this.#poll(), POLL_MILLISECONDS);
  }

  async #lookForNews() {
    const health = await call("health", { seconds: HEALTH_SECONDS });
    const isOld = Date.now() - this.#shown.at > BOARD_MILLISECONDS;
    const hasNews = health.message !== this.#shown.message;
    if (!this.#isLoading && (hasNews || isOld || this.#failure)) this.refresh();
  }

  // This also catches a tab that was hidden, or a machine that slept.
  #checkAge() {
    const isStale = this.#shown.at && Date.now() - this.#shown.at > STALE_MILLISECONDS;
    const waiting = isStale ? new Error("It is waiting for the service.") : null;
    this.showTrouble(this.#failure ?? waiting);
  }
}
