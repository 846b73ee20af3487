"""From files of bars or trades, through trading hours, to one grid of bins."""

from .calendar.hours import TradingHours
from .grid.bins import Bins
from .options import ReadOptions
from .reading import list_symbols, read_symbols, read_volume
from .universe import Universe
from .universe_reading import read_universe
from .volume import VolumeData

__all__ = [
    "Bins",
    "ReadOptions",
    "TradingHours",
    "Universe",
    "VolumeData",
    "list_symbols",
    "read_symbols",
    "read_universe",
    "read_volume",
]
