"""Print the table of an order's terms that docs/orders.md shows. A test holds the two equal."""

from bayes_splinedcs.execution.order import TERMS

ALIASES_SHOWN = 3


def table():
    lines = ["| term | holds | meaning | in a sheet, also |", "|---|---|---|---|"]
    for name, term in TERMS.items():
        aliases = ", ".join(f"`{alias}`" for alias in term.aliases[:ALIASES_SHOWN])
        lines.append(f"| `{name}` | {term.unit.value} | {term.help} | {aliases} |")
    return "\n".join(lines)


if __name__ == "__main__":
    print(table())
