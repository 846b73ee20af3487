"""What became of each row of a sheet that `send` gave to a service, and how that is shown."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import pandas as pd

from .console import show, tell

_PREVIEW_UNITS = "Tracking error and impact are in basis points."
_ASSUMED_IMPACT = "The level of impact is an assumption, which no orders have measured."

_NEARLY_SURE = 0.995


class SheetRow(NamedTuple):
    number: int  # as the spreadsheet shows it
    order: dict[str, Any]
    is_known: bool  # the service had its id when the sheet was read


@dataclass
class Tally:
    """Rows go by the sheet's own numbers, where a receipt counts those of its message."""

    rows: list[SheetRow]  # all that could be read
    refused: dict[int, str]
    warnings: list[tuple[int, str]] = field(default_factory=list)
    taken: dict[int, str] = field(default_factory=dict)  # accepted, unchanged, or else either
    counts: Counter[str] = field(default_factory=Counter)
    in_doubt: list[SheetRow] = field(default_factory=list)  # sent, and with no reply

    @classmethod
    def of(cls, sheet: Mapping[str, Any]) -> Self:
        """From the reply of `POST /sheets`."""
        known = set(sheet["known_rows"])
        rows = [
            SheetRow(number=number, order=order, is_known=number in known)
            for number, order in zip(sheet["rows"], sheet["orders"], strict=True)
        ]
        return cls(rows=rows, refused={each["row"]: each["reason"] for each in sheet["refused"]})

    def add_receipt(self, batch: list[SheetRow], receipt: Mapping[str, Any]) -> None:
        for remark in receipt["refused"]:
            self.refused[batch[remark["row"] - 1].number] = remark["reason"]
        for remark in receipt["warnings"]:
            self.warnings.append((batch[remark["row"] - 1].number, remark["reason"]))
        taken = [row for row in batch if row.number not in self.refused]
        n_unchanged = receipt["unchanged"]
        self.counts.update(accepted=len(taken) - n_unchanged, unchanged=n_unchanged)
        # A receipt only counts its repeats, and one may be of an order of an earlier day.
        repeats_are_known = sum(row.is_known for row in taken) == n_unchanged
        for row in taken:
            if row.is_known or n_unchanged == len(taken):
                self.taken[row.number] = "unchanged"
            else:
                self.taken[row.number] = (
                    "accepted" if repeats_are_known else "accepted or unchanged"
                )


def show_outcome(tally: Tally) -> None:
    taken = [row for row in tally.rows if row.number in tally.taken]
    _show_table([_labels(row) | {"result": tally.taken[row.number]} for row in taken])
    _tell_remarks(tally, tally.warnings)
    n_accepted = tally.counts["accepted"]
    n_unchanged = tally.counts["unchanged"]
    show(f"{n_accepted:,} accepted, {n_unchanged:,} unchanged, {len(tally.refused):,} refused.")

    in_doubt = {row.number for row in tally.in_doubt}
    unsent = {row.number for row in tally.rows} - {*tally.taken, *tally.refused, *in_doubt}
    if in_doubt:
        show(f"These rows may or may not have been accepted: {_ranges(in_doubt)}.")
    if unsent:
        show(f"These rows were not placed: {_ranges(unsent)}.")
    if tally.refused and taken:
        show(
            f"The other {len(taken):,} order(s) in the table WERE sent, and the service has them. "
            "Mend only the refused rows, and send the whole sheet again."
        )
    elif not taken and not in_doubt:
        show("No order was placed.")


def show_previews(tally: Tally, reports: Mapping[int, Mapping[str, Any]]) -> None:
    """`reports` are those of `POST /previews`, by the sheet's rows."""
    new_rows = [row for row in tally.rows if row.number in reports]
    _show_table([_labels(row) | _figures(reports[row.number]) for row in new_rows])
    if outlooks := [report["outlook"] for report in reports.values() if report["outlook"]]:
        show(_PREVIEW_UNITS)
        if any(each["impact"] is not None and not each["impact_measured"] for each in outlooks):
            show(_ASSUMED_IMPACT)

    remarks = [
        (number, text)
        for number, text in tally.warnings
        if number not in reports or text not in reports[number]["caution"]
    ]
    for number, report in reports.items():
        if report["caution"]:
            remarks.append((number, report["caution"]))
        if report["remedy"]:
            remarks.append((number, report["remedy"]["text"]))
    _tell_remarks(tally, remarks)
    if repeats := tally.taken.keys() - reports.keys():
        show(f"The service already has the orders of these rows: {_ranges(repeats)}.")
    show(
        f"{len(reports):,} would be accepted, {len(repeats):,} unchanged, "
        f"{len(tally.refused):,} refused. This was a preview, so no order was placed."
    )


def _labels(row: SheetRow) -> dict[str, Any]:
    names = {name: row.order[name] for name in ("id", "symbol", "side")}
    return {"row": row.number, **names, "shares": f"{row.order['shares']:,}"}


def _chance(probability: float | None) -> str:
    """Rounded down as on the page, so that no order looks certain to finish."""
    if probability is None:
        return "-"
    return ">99%" if probability > _NEARLY_SURE else f"{int(100 * probability + 1e-9)}%"


def _figures(report: Mapping[str, Any]) -> dict[str, str]:
    outlook = report["outlook"] or {}

    def shown(name: str, form: str) -> str:
        value = outlook.get(name)
        return "-" if value is None else format(value, form)

    return {
        "finishes": _chance(outlook.get("p_finish")),
        "participation": shown("participation", ".1%"),
        "tracking": shown("tracking_error", ".1f"),
        "impact": shown("impact", ".1f"),
        "risk": "AT RISK" if report["at_risk"] else "",
    }


def _show_table(rows: list[dict[str, Any]]) -> None:
    if rows:
        show(pd.DataFrame(rows).to_string(index=False))


def _tell_remarks(tally: Tally, warnings: list[tuple[int, str]]) -> None:
    for number, text in sorted(warnings, key=lambda warning: warning[0]):
        tell(f"Warning: Row {number}: {text}")
    for number, reason in sorted(tally.refused.items()):
        tell(f"Refused: Row {number}: {reason}")


def _ranges(numbers: Iterable[int]) -> str:
    """Write numbers as in 2-5, 9."""
    runs: list[range] = []
    for number in sorted(numbers):
        first = runs.pop().start if runs and runs[-1].stop == number else number
        runs.append(range(first, number + 1))
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
