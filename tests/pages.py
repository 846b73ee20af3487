"""Reading a report's page, as a person would: its cards, its tables and its words."""

import re
from html import unescape
from pathlib import Path
from typing import NamedTuple

import pandas as pd


class Card(NamedTuple):
    tone: str
    text: str


def words(html):
    return " ".join(unescape(re.sub("<.*?>", " ", html, flags=re.DOTALL)).split())


class Page:
    def __init__(self, path):
        self.html = Path(path).read_text("utf-8")
        assert "<script" not in self.html
        self.text = words(self.html.partition("<body>")[2])
        found = re.findall(r'<section class="verdict (\w*)">(.*?)</section>', self.html, re.DOTALL)
        self.cards = [Card(tone, words(inside)) for tone, inside in found]
        self.tones = {card.tone for card in self.cards}

    def table(self, begins):
        """The first whose name begins so, as text, indexed by its first column."""
        after = self.html[self.html.index(f"<summary>{begins}") :].partition("</table>")[0]
        rows = re.findall("<tr>(.*?)</tr>", after)
        head, *body = ([words(c) for c in re.findall("<t[hd].*?>(.*?)</t[hd]>", r)] for r in rows)
        return pd.DataFrame(body, columns=head).set_index(head[0])
