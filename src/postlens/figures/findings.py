"""What the report opens with: for each sampler, what is wrong, where, and from when."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from postlens.figures.boards import Board, Cell

DOES = {
    "diverges": "diverges",
    "hallucinates": "hallucinates",
    "misses modes": "misses a mode",
    "misweights modes": "gives the modes wrong weights",
    "distorted": "has a distorted shape",
    "strays and recovers": "strays on the way but ends clean",
    "failed": "gives no samples",
}


class Finding(NamedTuple):
    sampler: str
    words: str  # which follow its name
    example: Cell | None


def findings(board: Board) -> Iterator[Finding]:
    for sampler in dict.fromkeys(cell.sampler for cell in board.cells):
        cells = [cell for cell in board.cells if cell.sampler == sampler and cell.verdict != "not applicable"]
        if not cells:
            yield Finding(sampler, f"does not apply to any {board.noun} here.", None)
            continue
        failures = [cell for cell in cells if cell.is_failure]
        example = _clearest(failures or [cell for cell in cells if cell.verdict == "slightly off"] or cells)
        if len(cells) == 1:
            words = f"{_does(example.verdict)} on {example.case}{_how(example, ': ')}."
        elif failures:
            count = sum(cell.verdict == example.verdict for cell in failures)
            usual = "It" if count == len(failures) else "For one, it" if count == 1 else f"On {count} of those it"
            words = (
                f"fails on {len(failures)} of {len(cells)} {board.noun}s. {usual} {_does(example.verdict)}"
                f"{'. The worst of them is' if count > 1 else ' on'} {example.case}{_how(example, ', where ')}."
            )
        else:
            words = f"fails on none of {len(cells)} {board.noun}s. It {_tally(cells)}."
        if doubted := sum(not cell.trusted for cell in cells):
            which = (
                "This verdict is"
                if len(cells) == 1
                else f"Of its verdicts, {doubted} {'is' if doubted == 1 else 'are'}"
            )
            words += f" {which} not trusted."
        yield Finding(sampler, words, example)


def _clearest(cells: Sequence[Cell]) -> Cell:
    """The largest error among those of the commonest verdict, and a trusted one if there is any."""
    usual = Counter(cell.verdict for cell in cells).most_common(1)[0][0]
    return max(
        (cell for cell in cells if cell.verdict == usual), key=lambda cell: (cell.trusted, cell.size > 0 and cell.size)
    )


def _does(verdict: str) -> str:
    return DOES.get(verdict, f"is {verdict}")


def _how(cell: Cell, link: str) -> str:
    if cell.verdict == "failed":
        return f". {cell.remarks[0].splitlines()[-1].rstrip('.')}"
    what = link + cell.location.split("; ")[0] if cell.location else ""
    return what + (f". Its states leave the truth at {cell.onset}" if cell.onset else "")


def _tally(cells: Sequence[Cell]) -> str:
    *most, last = (f"{_does(verdict)} on {count}" for verdict, count in Counter(c.verdict for c in cells).most_common())
    return f"{', '.join(most)}, and {last}" if most else last.rpartition(" on ")[0] + " on each"
