"""The CSV tables. Users' names stay text in them, in pandas and in a spreadsheet alike."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from postlens.files.atomic import write_bytes, writing
from postlens.model.errors import PostlensError

if TYPE_CHECKING:
    import pandas

Row = dict[str, Any]

COLUMNS = {
    name: columns.split()
    for name, columns in {
        "tv": "prior operator y method N t tv tv_floor spread_ratio mean_error thin_mass off_grid score_error "
        "follows_posterior",
        "failures": "prior operator y method N verdict findings tv tv_floor hallucinated_mass "
        "hallucinated_prior_modes hallucinated_off_prior hallucinated_elsewhere missed_mass weight_error "
        "mean_error spread_ratio thin_mass diverged_mass stop_sensitivity onset_t recovers judged_t zeta "
        "sliced_w1 sliced_w1_floor "
        "evaluations ess tv_converged integrator_tv step_size_artefact reference_ess tv_predicted trusted note",
        "targets": "prior operator y dimension affine prior_kind prior_modes modes reference reference_ess trusted",
        "modes": "prior operator y method N mode true_weight weight hallucinated",
        "zeta": "prior operator y method zeta tv tv_floor chosen hallucinated_mass missed_mass",
        "steps": "prior operator y method substeps tv change converged hallucinated_mass missed_mass",
        "projections": "prior operator y method N projection t tv tv_floor",
        "wasserstein": "prior operator y method t sliced_w1 sliced_w1_floor follows_posterior",
        "learning": "prior of operator y method tv tv_floor tv_true_prior learning_tv hallucinated_mass "
        "hallucinated_true_prior prior_score_error thin_share_of_mass thin_share_of_error",
        "convergence": "prior operator y N t tv_median tv_mean tv_mean_error tv_predicted "
        "tv_predicted_from_samples ess trusted note",
        "claims": "claim statement verdict evidence",
        "benchmark": "d_x d_y steps method evaluations sliced_w1 low high floor diverged_mass least_ess",
        "benchmark_time": "d_x d_y steps method t sliced_w1 floor follows_posterior",
    }.items()
}
TEXT = ["prior", "of", "operator", "y", "method", "mode", "projection", "findings", "note"]
# A spreadsheet would run such text as a formula, so it is written behind an apostrophe.
FORMULA = re.compile(r"'*(?:[=@]|[+-](?![\d.,e+-]*$))")


def write_table(path: Path, table: str, rows: Iterable[Mapping[str, Any]]) -> None:
    write_bytes(path, table_text(COLUMNS[table], rows).encode())


def table_text(columns: list[str], rows: Iterable[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.8g}" if value == value else ""
    return "'" + value if isinstance(value, str) and FORMULA.match(value) else value


def join_tables(path: Path, table: str, parts: Iterable[Path]) -> None:
    """One part after another, so that memory does not grow with their number."""
    header = table_text(COLUMNS[table], []).encode()
    with writing(path) as file:
        file.write(header)
        for part in parts:
            content = part.read_bytes()
            if not content.startswith(header) or not content.endswith(b"\n"):
                raise PostlensError(f"{part} is damaged. Delete it, and run the study again.")
            file.write(content[len(header) :])


def read_table(source: Path | BinaryIO) -> "pandas.DataFrame":
    import pandas

    try:
        table = pandas.read_csv(source, dtype=dict.fromkeys(TEXT, str), keep_default_na=False, na_values=[""])
    except (OSError, ValueError) as error:
        raise PostlensError(f"{source} cannot be read as a table: {error}") from None
    for column in table.columns.intersection(TEXT):
        escaped = [text for text in table[column].dropna().unique() if text[0] == "'" and FORMULA.match(text)]
        table[column] = table[column].replace({text: text[1:] for text in escaped}).fillna("")
    return table
