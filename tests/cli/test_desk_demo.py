import pandas as pd
import pytest
from pages import Page


@pytest.mark.slow
def test_the_desk_writes_fills_and_a_review_and_its_next_commands_run(splinedcs):
    said = splinedcs("desk --out 'my desk'").stdout
    orders = pd.read_csv("my desk/orders.csv", index_col="id")
    filled = pd.read_csv("my desk/fills.csv").groupby("order_id")["shares"].sum()
    assert filled.to_dict() == orders["shares"].to_dict()
    page = Page("my desk/review.html")
    assert "6 of 6 filled" in page.text
    assert "Doubts" not in page.text
    assert "adaptive against rolling-mean" in Page("my desk/report.html").text

    commands = said.partition("Next, try:\n")[2].splitlines()
    assert [line.split()[1] for line in commands] == ["review", "replay"]
    for line in commands:
        splinedcs(line.strip().removeprefix("splinedcs "))
    assert Page("my desk/review.html").text == page.text
