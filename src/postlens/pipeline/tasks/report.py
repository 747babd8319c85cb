"""From tables and figures to one page."""

from dataclasses import dataclass
from pathlib import Path

from postlens.figures.report import Page, Picture, report_html
from postlens.files.atomic import write_bytes
from postlens.files.tables import read_table
from postlens.pipeline.task import Spec, Task
from postlens.pipeline.tasks.checks import CheckFigure
from postlens.pipeline.tasks.figures import Figure
from postlens.study.names import page_name


@dataclass(frozen=True, eq=False)
class Report(Task):
    pages: list[tuple[str, str]]  # each prior and operator
    figures: list[Figure]
    tables: list[Task]

    @property
    def outputs(self) -> list[str]:
        return ["report.html"]

    @property
    def spec(self) -> Spec:
        return {"pages": self.pages}

    def run(self, root: Path) -> None:
        whole = {one.figure: Picture(root / one.outputs[1], one.kind) for one in self.figures if not one.is_paged}
        paged, pages = [one for one in self.figures if one.is_paged], []
        for prior, operator in self.pages:
            pictures = (Picture(root / one.outputs[2] / page_name(prior, operator), one.kind) for one in paged)
            pages.append(Page(prior, operator, [picture for picture in pictures if picture.path.is_file()]))
        checked = {
            key: Picture(root / one.outputs[2] / page_name(*key), one.kind)
            for one in paged
            if isinstance(one, CheckFigure)
            for key in one.pairs
        }
        tables = {Path(table.name).stem: read_table(root / table.name) for table in self.tables}
        write_bytes(root / self.name, report_html(whole, pages, tables, checked).encode())
