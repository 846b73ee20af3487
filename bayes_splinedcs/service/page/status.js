// The header and the notices: the time, the feed, the count at risk, and the close.

import { $, say, write } from "./dom.js";
import {
  amount,
  counted,
  dateAndMinute,
  dateAndSecond,
  dateOf,
  duration,
  minuteOf,
} from "./wording.js";

const IDLE_SECONDS = 60; // without a bar, after which a clock that follows the feed has stood still
const MOST_NAMED = 5; // symbols in a notice

let latest = null; // board

// The feed's chip is green only while bars are really coming.
function feedChip({ feed, health }) {
  const isToday = dateOf(health.latest_bar) === dateOf(health.now);
  const reached = isToday ? minuteOf(health.latest_bar) : dateAndMinute(health.latest_bar);
  if (feed.state === "late") return ["bad", `The feed is late. Bars to ${reached}`];
  if (feed.state === "shut") return ["idle", `The market is shut. Bars to ${reached}`];
  if (feed.state === "waiting") return ["idle", "No bars yet for this day"];
  if (feed.stopped.length) return ["bad", `${counted(feed.stopped.length, "symbol")} stopped`];
  if (health.clock === "wall") return ["good", `Live. Bars to ${reached}`];
  if (feed.idle_seconds === null) return ["idle", "No bar since the service started"];
  if (feed.idle_seconds > IDLE_SECONDS)
    return ["idle", `No bar for ${duration(feed.idle_seconds)}`];
  return ["good", `Feed's clock. Bars to ${reached}`];
}

function showChip(chip, tone, text) {
  chip.className = `chip ${tone}`;
  chip.title = text;
  say(chip, text);
}

function stoppedNotice(symbols) {
  if (!symbols.length) return "";
  const others = symbols.length - MOST_NAMED;
  const named = symbols.slice(0, MOST_NAMED).join(", ");
  return `Bars have stopped for ${named}${others > 0 ? ` and ${amount(others)} more` : ""}.`;
}

function showClose(day) {
  $("#closed").hidden = !day;
  if (!day) return;
  write($("#closed span"), `The market has closed for ${day}.`);
  $("#closed a").href = `page/review.html?day=${day}`;
}

export function showStatus(board) {
  latest = board;
  const counts = Object.entries(board.health.orders).map(([status, n]) => `${amount(n)} ${status}`);
  write($("#now"), dateAndSecond(board.health.now));
  write($("#counts"), counts.join(", "));
  say($("#stopped"), stoppedNotice(board.feed.stopped));
  showClose(board.closed_day);
  $("#simulated").hidden = !board.simulated;
}

// `trouble` is the error by which the page is out of date, or null.
export function showFreshness(trouble) {
  document.body.classList.toggle("offline", Boolean(trouble));
  const alarm = trouble ? `This page is out of date. ${trouble.message}` : latest?.health.problem;
  say($("#alarm"), alarm ?? "");
  if (trouble) {
    showChip($("#feed"), "bad", "Out of date");
    $("#risk").hidden = true;
  } else if (latest) {
    showChip($("#feed"), ...feedChip(latest));
    if (latest.at_risk) showChip($("#risk"), "bad", `${amount(latest.at_risk)} at risk`);
    else showChip($("#risk"), "plain", "None at risk");
  }
}
