"""The hours of a market that no calendar describes, from when its rows occur."""

from typing import NamedTuple

import numpy as np

from ....arrays import Ints
from ...calendar.days import NEAR
from ...calendar.hours import dated, parse_sessions
from ...clock import DAY, DAY_SECONDS, SECOND, Sessions, weekday
from .activity import Activity, roundness
from .auctions import PRINT_SECONDS

FX_ZONE, FX_SESSIONS = "America/New_York", parse_sessions("17:00-17:00")
_HOUR = 3600


class OwnHours(NamedTuple):
    sessions: Sessions
    label: str
    label_is_a_guess: bool = False


def own_hours(rows: Activity, label: str | None) -> OwnHours:
    """Markets tend to open and close at round times, which shows how the bars are labelled."""
    stamps = rows.sessions()
    if len(stamps) == 1 and stamps[0][1] - stamps[0][0] == DAY_SECONDS:
        label = label or rows.label_for(stamps)
        return OwnHours(_turning_with_the_week(rows.shifted(label)), label)
    readings = {}
    for name in [label] if label else ["start", "end"]:
        shift = rows.bar * (name == "end")
        sessions = _night_first(dated((opens - shift, closes - shift) for opens, closes in stamps))
        readings[name] = _without_prints(rows.shifted(name), sessions)
    if label:
        return OwnHours(readings[label][0], label)
    lead = np.sign(np.subtract(readings["end"][1], readings["start"][1]))
    # With a night session as many edges may favour either reading. The day's open then decides.
    tied = not lead.sum() and lead.any() and len(stamps) > 1 and readings["end"][0][0][0] < 0
    label = "end" if lead.sum() > 0 or (tied and lead[0] > 0) else "start"
    disputed = label == "end" and lead.min() < 0
    return OwnHours(readings[label][0], label, bool(tied or disputed))


def opens_on_the_eve(rows: Activity, sessions: Sessions) -> bool:
    """Whether Monday's night session trades on Friday, and not on Sunday as in Chicago."""
    opens, closes = sessions[0]
    if len(sessions) < 2 or opens >= 0:
        return False
    since_open = rows.wall[rows.volume > 0] - opens * SECOND
    at_night = since_open[since_open % DAY < (closes - opens) * SECOND]
    evenings = np.bincount(weekday(at_night // DAY - 1), minlength=7)
    return bool(evenings[4] > evenings[6])


def match_fx(rows: Activity, sources: list[str | None]) -> tuple[str | None, str] | None:
    """The clock and label of a currency week: 17:00 on Sunday to 17:00 on Friday in New York."""
    for source in sources:
        seen = rows.converted(source, FX_ZONE)
        if week_opens(seen, 17 * _HOUR):
            since_sunday = (seen.wall // SECOND - 17 * _HOUR - 3 * DAY_SECONDS) % (7 * DAY_SECONDS)
            if (since_sunday[rows.volume > 0] > 5 * DAY_SECONDS).mean() < 0.002:
                ends = not rows.trades and not (since_sunday == 0).any()
                ends &= bool((since_sunday == 5 * DAY_SECONDS).any())
                return source, "end" if ends else "start"
    return None


def week_opens(rows: Activity, second: int) -> bool:
    late = (_weekly_opens(rows) - second) % DAY_SECONDS
    return len(late) > 0 and bool((late <= max(900, min(rows.bar, 1800))).mean() >= 0.8)


def _weekly_opens(rows: Activity) -> Ints:
    """The time of day at which trading resumes after each weekend."""
    wall = rows.wall[rows.volume > 0]
    return wall[1:][np.diff(wall) > 1.5 * DAY] % DAY // SECOND


def _turning_with_the_week(rows: Activity) -> Sessions:
    """A day without a pause turns at the time when the week opens."""
    sessions, resumes = rows.sessions(), np.sort(_weekly_opens(rows))
    if len(resumes):
        opens, unit = sessions[0][0], max(rows.bar, 1800)
        turn = (int(resumes[len(resumes) // 2]) - opens) // unit * unit + opens
        if week_opens(rows, turn):
            return dated([(turn, turn + DAY_SECONDS)])
    return sessions


def _night_first(sessions: Sessions) -> Sessions:
    """A late stretch that passes midnight, or follows a long pause, opens the next day."""
    *day, (opens, closes) = sorted((o % DAY_SECONDS, o % DAY_SECONDS + c - o) for o, c in sessions)
    by_daylight = day and day[0][0] >= 6 * _HOUR and day[-1][1] <= 17 * _HOUR
    if (
        by_daylight
        and opens >= 14 * _HOUR
        and (closes > DAY_SECONDS or opens > day[-1][1] + 3 * _HOUR)
    ):
        return ((opens - DAY_SECONDS, closes - DAY_SECONDS), *day)
    return sessions


def _without_prints(rows: Activity, sessions: Sessions) -> tuple[Sessions, list[float]]:
    """The sessions less any auction at their ends, and how round each edge then is."""
    edges, scores = [], []
    for n, edge in enumerate(np.ravel(sessions).tolist()):
        inward = -1 if n % 2 else 1
        choices = {edge: float(roundness(edge))}
        if rows.bar <= PRINT_SECONDS and not rows.trades and np.ptp(sessions[n // 2]) > 2 * NEAR:
            choices |= _edges_behind_a_print(rows, edge, inward)
        edges.append(max(choices, key=choices.__getitem__))
        scores.append(choices[edges[-1]])
    return tuple(zip(edges[::2], edges[1::2], strict=True)), scores


def _edges_behind_a_print(rows: Activity, edge: int, inward: int) -> dict[int, float]:
    """Where the session ends if the outermost bar is an auction: next to it, or past a pause."""
    step = inward * rows.bar
    inner = range(edge + step, edge + inward * 2 * NEAR, step)
    pause = next((t for t in inner if rows.rows(min(t, t + step), max(t, t + step))), inner[0])
    if pause != inner[0]:
        return {time: roundness(time) - 0.25 for time in (inner[0], pause)}
    return {pause: roundness(pause) - 1.5} if pause % 1800 == 0 else {}
