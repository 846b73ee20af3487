"""A table of figures and their errors, in LaTeX that needs no packages."""

from collections.abc import Sequence

import pandas as pd

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def table(
    blocks: Sequence[pd.DataFrame],
    *,
    notes: Sequence[str],
    comments: Sequence[str],
    caption: str | None,
    label: str | None,
) -> str:
    """The blocks share their columns, and each of their cells is a figure and its error."""
    headings = [rf"\multicolumn{{2}}{{c}}{{{escaped(name)}}}" for name in blocks[0].columns]
    lines = [f"% Warning: {_on_one_line(comment)}" for comment in comments]
    lines += [r"\begin{table}", r"\centering\small\setlength{\tabcolsep}{4pt}"]
    if caption is not None:
        lines.append(rf"\caption{{{caption}}}")
    if label is not None:
        lines.append(rf"\label{{{label}}}")
    columns = "l" + r"r@{\,}l" * len(headings)
    lines += [rf"\begin{{tabular}}{{{columns}}}", r"\hline", _row(["", *headings]), r"\hline"]
    for block in blocks:
        for name, cells in block.iterrows():
            figures = [_figure(text) for cell in cells for text in cell]
            # The braces keep a name's "[" or "*" from being read as part of the last row's end.
            lines.append(_row([f"{{{escaped(name)}}}", *figures]))
        lines.append(r"\hline")
    lines += [r"\end{tabular}", r"\par\smallskip\footnotesize\raggedright"]
    lines += [escaped(note) for note in notes]
    return "\n".join([*lines, r"\end{table}", ""])


def escaped(text: object) -> str:
    return _on_one_line(text).translate(_ESCAPES)


def _on_one_line(text: object) -> str:
    return " ".join(str(text).split())


def _figure(text: str) -> str:
    return escaped(text).replace("-", "$-$").replace("inf", r"$\infty$").replace("$$", "")


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"
