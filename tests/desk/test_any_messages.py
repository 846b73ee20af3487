"""A day of random messages of every kind, late and repeated, traded by clients of both kinds.

The test keeps its own books of what the desk has been told, and checks each slice against those.
"""

import warnings
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from random import Random

import pandas as pd
import pytest
from desks import TODAY, at, bars, fits
from tiers import sweep

import bayes_splinedcs as sd

pytestmark = pytest.mark.xdist_group("desk")

OPEN, CLOSE = at("09:30"), at("16:00")
TICK = pd.Timedelta("5min")
TRADED_SYMBOLS = ["AAA", "BBB"]
MARKET_CAP = 0.05


@dataclass
class Client:
    """One order, and what its client has done for it."""

    id: str
    symbol: str
    side: str
    terms: dict
    follows_targets: bool
    out: float = 0  # filled or working
    reported: float = 0  # of those, what the desk has been told
    paused: bool = False
    cancelled: bool = False
    revision: int = 0
    times: dict = field(default_factory=dict)  # the end of each slice, by its start
    last_sent: tuple = (None, 0)  # the id and the shares of its latest fill


class Day:
    def __init__(self, seed, folder):
        self.random = Random(seed)
        self.folder = folder
        self.bar = pd.Timedelta(["30min", "10min"][seed % 2])
        self.now = OPEN
        self.clients = {}
        self.names = {symbol: symbol for symbol in TRADED_SYMBOLS}
        self.halted = set()
        self.real = self._real_bars()
        self.told = {symbol: {} for symbol in TRADED_SYMBOLS}  # each bar as the desk last had it
        self.known_fills = {}
        self.post = []  # messages on their way, each with the time at which it arrives
        self.seen = Counter()
        self.desk = self._opened()

    def run(self):
        for _ in range(4):
            self.new_order()
        events = [self.new_order, self.amend, self.amend, self.pause, self.cancel, self.bust]
        events += [self.halt, self.rename, self.take_back_bar, self.restart, self.other_symbol]
        while self.now < CLOSE + 2 * TICK:
            self.deliver()
            if self.random.random() < 0.5:
                self.random.choice(events)()
            self.trade()
            self.now += TICK
            self.send_bars()
        self.now += pd.Timedelta("2h")
        self.deliver()
        self.desk.roll_over(refit=False)
        for client in self.clients.values():
            assert self.desk.order(client.id).filled == client.reported == client.out
        self.desk.close()

    # Messages

    def send(self, message):
        """It arrives now or later, and may do so twice."""
        for _ in range(self.random.choice([1, 1, 2])):
            self.post.append((self.now + self.random.choice([0, 0, 1, 3, 7]) * TICK, message))

    def deliver(self):
        arrived = [message for time, message in self.post if time <= self.now]
        self.post = [each for each in self.post if each[0] > self.now]
        self.random.shuffle(arrived)
        for message in arrived:
            message()

    def send_bars(self):
        start = OPEN + (self.now - TICK - OPEN) // self.bar * self.bar
        for symbol in TRADED_SYMBOLS if start < CLOSE else ():
            volume, price = self.real[symbol, start]
            part = (self.now - start) / self.bar
            if part == 1:
                self.send(lambda row=(symbol, start, volume, price): self.tell_bar(*row))
            elif self.random.random() < 0.3:
                self.tell_bar(symbol, start, round(volume * part), price)

    def tell_bar(self, symbol, start, volume, price):
        row = {"symbol": self.names[symbol], "timestamp": start, "volume": volume, "close": price}
        if self.desk.add_bars([row]).accepted:
            self.told[symbol][start] = volume, price

    def take_back_bar(self):
        symbol = self.random.choice(TRADED_SYMBOLS)
        if self.told[symbol]:
            start = self.random.choice(sorted(self.told[symbol]))
            self.desk.take_back_bar(self.names[symbol], start)
            del self.told[symbol][start]

    def new_order(self):
        choice = self.random.choice
        symbol = choice(TRADED_SYMBOLS)
        terms = {"shares": choice([3_000, 20_050, 400_000]), "lot": choice([1, 100])}
        terms |= choice([{}, {"max_participation": 0.1}, self._market_cap(), self._market_cap()])
        terms |= choice([{}, {"rule": "tracking"}, {"rule": "pov", **self._market_cap()}])
        terms |= choice([{}, {"limit": self._a_price(symbol)}])
        terms |= choice([{}, {}, {"must_finish": True}, {"min_slice": 300}, {"end": "15:00"}])
        client = Client(
            id=f"order {len(self.clients)}",
            symbol=symbol,
            side=choice(["buy", "sell"]),
            terms=terms,
            follows_targets=self.random.random() < 0.7,
        )
        row = {"id": client.id, "symbol": self.names[symbol], "side": client.side, **terms}
        if self.now < CLOSE and self.desk.add_orders([row]).accepted:
            self.clients[client.id] = client
            self.send(lambda: self.desk.add_orders([row]))

    def amend(self):
        client = self._a_client()
        change = self.random.choice(
            [
                {"shares": client.terms["shares"] + self.random.choice([-1_000, 5_000])},
                {"start": f"{self.now + pd.Timedelta('1min'):%H:%M}"},
                {"limit": self._a_price(client.symbol)},
                {"limit": None},
            ]
        )
        if self._amended(client, change):
            client.terms |= change

    def pause(self):
        client = self._a_client()
        if self._amended(client, {"paused": not client.paused}):
            client.paused = not client.paused

    def _amended(self, client, change):
        client.revision += 1
        numbered = change | {"revision": client.revision}
        try:
            self.desk.amend(client.id, **numbered)
        except sd.InputError:
            return False
        self.send(lambda: self.desk.amend(client.id, **numbered))
        return True

    def cancel(self):
        client = self._a_client()
        self.desk.cancel(client.id)
        client.cancelled = True
        self.send(lambda: self.desk.cancel(client.id))

    def bust(self):
        if self.known_fills:
            order_id, fill_id = key = self.random.choice(sorted(self.known_fills))
            shares = self.known_fills.pop(key)
            self.desk.take_back_fill(order_id, fill_id)
            self.clients[order_id].out -= shares
            self.clients[order_id].reported -= shares

    def halt(self):
        symbol = next(iter(self.halted), self.random.choice(TRADED_SYMBOLS))
        self.halted ^= {symbol}
        self.desk.change_symbol(self.names[symbol], halted=symbol in self.halted)

    def rename(self):
        symbol = self.random.choice(TRADED_SYMBOLS)
        self.desk.change_symbol(self.names[symbol], name=self.names[symbol] + "X")
        self.names[symbol] += "X"

    def other_symbol(self):
        with suppress(sd.InputError):  # once it has gone
            self.desk.change_symbol("CCC", split=f"{TODAY}:2")
            self.desk.drop_symbol("CCC")

    def restart(self):
        before = self.desk.slices()
        self.desk.close()
        self.desk = self._opened()
        after = {each.order_id: each for each in self.desk.slices()}
        for each in before:
            if each.end > self.now:
                assert (after[each.order_id].start, after[each.order_id].end) == each[4:6]
                assert after[each.order_id].target == each.target
        self.seen["restarts"] += 1

    # Trading, and what must hold

    def trade(self):
        slices = self.desk.slices()
        assert len({each.order_id for each in slices}) == len(slices)
        for each in slices:
            client = self.clients[each.order_id]
            assert not (client.cancelled)
            assert not (client.paused)
            assert client.symbol not in self.halted
            assert client.reported < client.terms["shares"]
            assert self.now < CLOSE
            assert each.target <= client.terms["shares"]
            is_new = each.start not in client.times
            self._check_times(client, each)
            if client.follows_targets:
                self._trade_to_target(client, each)
            elif is_new:
                self._trade_once(client, each)

    def _check_times(self, client, due):
        if due.start < due.end:
            client.times[due.start] = max(due.end, client.times.get(due.start, due.end))
        for (_, end), (start, _) in pairwise(sorted(client.times.items())):
            assert end <= start, f"The slices of {client.id} overlap."

    def _trade_to_target(self, client, due):
        shares = due.target - client.out
        if shares <= 0:
            return
        self._check_limit(client, due)
        if client.terms.get("cap_basis") == "market":
            self._check_market_cap(client, due)
        self._fill(client, due, shares)

    def _check_limit(self, client, due):
        limit = client.terms.get("limit")
        assert due.limit == limit
        told = self.told[client.symbol]
        if limit and told:
            _, price = told[max(told)]
            assert price <= limit if client.side == "buy" else price >= limit
            self.seen["sent within a limit"] += 1

    def _check_market_cap(self, client, due):
        volume = sum(volume for volume, _ in self.told[client.symbol].values())
        is_last_slice = due.end >= at(client.terms.get("end", "16:00"))
        assert due.target <= MARKET_CAP * volume * (1.03 if is_last_slice else 1) + 1e-6
        self.seen["sent under a market cap"] += 1
        sharing = [
            other
            for other in self.clients.values()
            if other.symbol == client.symbol and "max_participation" in other.terms
        ]
        if all(each.follows_targets and "cap_basis" in each.terms for each in sharing):
            others = sum(other.out for other in sharing if other is not client)
            someone_ends = any(due.end >= at(each.terms.get("end", "16:00")) for each in sharing)
            assert due.target + others <= MARKET_CAP * volume * (1.03 if someone_ends else 1) + 1e-6
            self.seen["sent under a shared cap"] += others > 0

    def _trade_once(self, client, due):
        fill_id, shares = client.last_sent
        if shares and client.reported < client.out and (client.id, fill_id) not in self.known_fills:
            assert "no fills yet" in due.caution or self._was_told(client, fill_id)
            self.seen["cautioned"] += 1
        client.last_sent = None, 0
        if due.shares:
            self._fill(client, due, due.shares)

    def _was_told(self, client, fill_id):
        return self.seen[client.id, fill_id] > 0  # and has been taken back since

    def _fill(self, client, due, wanted):
        """The broker fills all of it, a part or none, and says so when it pleases."""
        shares = self.random.choice([wanted, wanted, wanted, wanted // 2, 0])
        if not shares:
            return
        self.seen["fills"] += 1
        fill_id = str(self.seen["fills"])
        client.out += shares
        client.last_sent = fill_id, shares
        time = max(self.now, due.start)
        row = {"id": fill_id, "order_id": client.id, "timestamp": time, "shares": shares}

        def report():
            if self.desk.add_fills([row | {"price": 100.0}]).accepted:
                client.reported += shares
                self.known_fills[client.id, fill_id] = shares
                self.seen[client.id, fill_id] += 1

        self.send(report)

    # The setting

    def _opened(self):
        return sd.Desk(fits(), self.folder, clock=lambda: self.now, bar=self.bar, paths=32)

    def _real_bars(self):
        real = {}
        for row in bars().itertuples():
            for start in pd.date_range(
                row.timestamp, periods=pd.Timedelta("30min") // self.bar, freq=self.bar
            ):
                burst = self.random.choice([0.05, 1, 1, 1, 3])
                volume = round(row.volume * burst * (self.bar / pd.Timedelta("30min"))) + 10
                real[row.symbol, start] = volume, row.close + self.random.gauss(0, 0.3)
        return real

    def _a_client(self):
        return self.random.choice(list(self.clients.values()))

    def _a_price(self, symbol):
        return self.random.choice(
            [price for (name, _), (_, price) in self.real.items() if name == symbol]
        )

    def _market_cap(self):
        return {"max_participation": MARKET_CAP, "cap_basis": "market"}


@pytest.mark.parametrize("seed", sweep(range(12), quick=[0]))
def test_no_order_trades_too_much_whatever_the_messages(seed, tmp_path):
    day = Day(seed, tmp_path)
    with warnings.catch_warnings(action="ignore", category=sd.DataWarning):
        day.run()
    assert day.seen["fills"] > 5
