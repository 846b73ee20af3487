"""What each column of a table of orders is, from its name and what it holds."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from typing import NamedTuple

import pandas as pd

from ...data.guessing.layout.column_names import plain
from ...data.tickers import Directory
from ...errors import InputError

# Each term's names as `plain` spells them, in order of preference.
NAMES = {
    "symbol": "symbol ticker sym tradingsymbol tickersymbol ric instrument security stock code "
    "pair bbg bbgticker bloombergticker contract",
    "shares": "shares qty quantity size orderqty orderquantity ordersize ordershares totalqty "
    "totalquantity totalshares targetqty origqty units contracts numshares sharesqty stück",
    "traded": "traded filled filledqty filledquantity filledshares qtyfilled quantityfilled "
    "sharesfilled fillqty cumqty executed executedqty executedquantity execqty qtydone done "
    "doneqty tradedqty sharestraded",
    "left": "left leaves leavesqty remaining remainingqty remainingquantity remainingshares "
    "qtyremaining unfilled openqty balance",
    "lot": "lot lotsize roundlot boardlot stepsize qtystep increment",
    "max_participation": "maxparticipation maxparticipationrate maxpov povmax povcap povlimit "
    "maxpart participationcap participationlimit cap volumecap volumelimit maxpctvol maxvolpct "
    "maxpctvolume maxpct maxpovpct maxparticipationpct",
    "min_slice": "minslice minsize minqty minquantity minshares minclip minfill minimumslice "
    "minimumsize minimumqty minimumquantity minslicesize minchild",
    "max_close": "maxclose maxclosepct maxauction maxauctionpct maxcloseshare",
    "patience": "patience",
    "days": "days numdays ndays",
    "paid": "paid avgprice avgpx averageprice avgfillprice averagefillprice fillprice",
    "rule": "rule",
    "start": "start starttime startat begin begintime timestart effectivetime",
    "end": "end endtime endat until timeend stoptime finishtime expiretime",
    "since": "since",
    "expires": "expires expiredate expirydate expiry expiration expirationdate goodtill gtd "
    "goodtilldate validuntil enddate",
    "side": "side buysell bs action direction transactiontype",
    "id": "id orderid clordid orderno ordernumber orderref",
    "status": "status state orderstatus ordstatus",
}
_TERM_OF = {name: term for term, names in NAMES.items() for name in names.split()}
_LOOSE = ("size", "units", "cap", "done", "balance", "increment")
COPIED_TOO = ("side", "id", "status")
_TEXT_TERMS = ("symbol", "rule", *COPIED_TOO)

# Words that mark a column as one term's, whatever else its name says.
_TELLING = {
    "traded": "filled|executed|remaining|leaves",
    "max_participation": "particip|pov(?![a-z])",
    "start": "^(?:start|begin|from)",
    "end": "^(?:end|until|to$)",
}
# Terms that no schedule has, and that slices would therefore break.
_UNSUPPORTED = re.compile(
    r"(?:min|max)(?:imum)?(?:size|qty|quantity|shares|slice|clip|child|fill|trade|order).*"
    r"|(?:min|target)(?:pov|participation).*|(?:slice|clip)(?:size|qty)"
)
_LABEL = re.compile(
    r".*(?:id|name|note|notes|comment|ref)|note.*|trader|trade|account|client|broker|desk|book|"
    r"portfolio|fund|date|tradedate|isin|cusip|sedol|currency|exchange"
)
_NUMBER, _TIME = r"[-+(]?[\d.,' ]*\d[\d.,' ]*[%kKmM)]?", r"(?i)\d\d?[:.h]?\d\d.*|\d\d? ?[ap]m"


class Roles(NamedTuple):
    """Columns by their numbers."""

    terms: dict[str, list[int]]  # a term may be given twice, under two of its names
    unsupported: list[int]
    copied: list[int]
    unheeded: list[int]  # of the copied ones, those that might have been meant to steer


def count_known(names: list[str]) -> int:
    return sum(plain(name) in _TERM_OF for name in names)


def roles_of(names: Sequence[str], cells: pd.DataFrame, known: Directory) -> Roles:
    """`cells` are text. A column that may be a term under another name refuses the table."""
    plains, order = [plain(name) for name in names], list(_TERM_OF)
    terms: dict[str, list[int]] = {}
    for n in sorted(
        (n for n in cells if plains[n] in _TERM_OF), key=lambda n: order.index(plains[n])
    ):
        term, filled = _TERM_OF[plains[n]], cells[n][cells[n] != ""]
        # A cap that is "large" or "small" is something else under the same name.
        worded = len(filled) and filled.str.fullmatch(r"[^\W\d]{2,}[\w -]*").all()
        loose = plains[n] in _LOOSE and (term != "shares" or term in terms)
        if not (worded and loose):
            terms.setdefault(term, []).append(n)
    terms |= {term: terms[term][:1] for term in ("symbol", "id", "side") if term in terms}
    used = {n for term, columns in terms.items() for n in columns if term not in COPIED_TOO}
    others = [n for n in range(len(names)) if n not in used]
    if "symbol" not in terms and len(cells):
        held = (n for n in others if cells[n].head(100).map(known.find).notna().mean() > 0.5)
        terms["symbol"] = list(held)[:1]
    if not terms.keys() & {"shares", "left"}:
        terms["shares"] = [n for n in others if plains[n] == "volume"]
    terms = {term: columns for term, columns in terms.items() if columns}
    others = [n for n in others if [n] not in (terms.get("symbol"), terms.get("shares"))]
    unsupported = [n for n in others if _UNSUPPORTED.fullmatch(plains[n])]
    unheeded = [
        n
        for n in others
        if n not in unsupported and plains[n] not in _TERM_OF and not _LABEL.fullmatch(plains[n])
    ]
    for n in unheeded:
        if (meant := _resembled(plains[n], cells[n])) and meant not in terms:
            raise InputError(
                f"The orders have a column {names[n]!r}. Did you mean {meant!r}? If it should not "
                f"affect the plans, call it 'note {names[n]}'."
            )
    return Roles(terms, unsupported, others, unheeded)


def _resembled(name: str, cells: pd.Series) -> str | None:
    """The term whose name is much like `name`, and whose kind of value the cells hold."""
    found = [_TERM_OF[each] for each in get_close_matches(name, _TERM_OF, 3, 0.8)]
    found += [term for term, words in _TELLING.items() if re.search(words, name)]
    filled = cells[cells != ""]
    for term in found if len(filled) else ():
        if term == "rule" and filled.str.fullmatch("(?i)share|ratio|tracking|pov").any():
            return term
        pattern = _TIME if term in ("start", "end", "since", "expires") else _NUMBER
        if term not in _TEXT_TERMS and filled.str.fullmatch(pattern).mean() > 0.5:
            return "traded" if term == "left" else term
    return None
