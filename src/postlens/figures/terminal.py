"""The verdicts, for the terminal."""

from collections.abc import Iterable, Mapping
from typing import Any

from pandas import DataFrame
from rich.console import Console
from rich.table import Table

from postlens.figures.captions import said_of_a_check, said_of_the_end

MEASURES = {
    "tv": "TV",
    "tv_floor": "floor",
    "hallucinated_mass": "halluc.",
    "missed_mass": "missed",
    "spread_ratio": "spread",
    "onset_t": "onset t",
}


def print_verdicts(failures: DataFrame) -> None:
    table = Table("method", "verdict", *MEASURES.values(), box=None, pad_edge=False)
    notes: dict[str, list[str]] = {}
    for row in failures.to_dict("records"):
        measures = (f"{row[key]:.3f}" if row[key] == row[key] else "" for key in MEASURES)
        table.add_row(row["method"], row["verdict"], *measures)
        for note in filter(None, row["note"].split("; ")):
            notes.setdefault(note, []).append(row["method"])
    console = Console(markup=False, emoji=False, highlight=False, width=max(Console().width, 110))
    console.print(table)
    for row in failures.to_dict("records"):
        if said := said_of_the_end(row):
            print(f"{row['method']}: {said}.")
    for note, methods in notes.items():
        print(
            f"Note{'' if len(methods) >= failures.tv.count() > 1 else ' on ' + ', '.join(methods)}: {note.rstrip('.')}."
        )


def print_checks(verdicts: Iterable[Mapping[Any, Any]]) -> None:
    """Rows of verdicts.csv."""
    console = Console(markup=False, emoji=False, highlight=False)
    table = Table("problem", "verdict", "why", box=None, pad_edge=False)
    for column in table.columns[:2]:
        column.no_wrap = True
    notes: dict[str, list[str]] = {}
    for row in verdicts:
        table.add_row(row["problem"], row["verdict"], said_of_a_check(row, with_note=False))
        for note in filter(None, row["note"].split("; ") if row["location"] else []):
            notes.setdefault(note, []).append(row["problem"])
    console.print(table)
    for note, problems in notes.items():
        console.print(f"Note on {', '.join(problems)}: {note}.")
