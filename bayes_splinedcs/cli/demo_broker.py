"""The simulated broker of `splinedcs desk`, with or without the service."""

from typing import Any

import numpy as np
import pandas as pd

from ..desk.desk import Desk

_HALF_SPREAD, _PRICE_NOISE = 1e-4, 3e-4


def trade_bar(desk: Desk, bars: pd.DataFrame, rng: np.random.Generator) -> list[dict[str, Any]]:
    """Fill each slice near its bar's price, paying half a spread, and send the fills and bars."""
    price = bars.set_index("symbol")["close"]
    fills = []
    for each in (each for each in desk.slices() if each.shares):
        slip = _HALF_SPREAD * (1 if each.side == "buy" else -1) + _PRICE_NOISE * rng.normal()
        fills.append(
            {
                "id": f"{each.order_id}/{each.start:%H:%M}",
                "order_id": each.order_id,
                "timestamp": each.start,
                "shares": each.shares,
                "price": round(price[each.symbol] * (1 + slip), 4),
            }
        )
    desk.add_fills(fills)
    desk.add_bars(bars)
    return fills
