"""The command line. Each command imports what it needs, so that --help is quick."""

import os
import re
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from postlens import __version__
from postlens.model.errors import PostlensError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
Out = Annotated[Path, Option(help="The folder for the results.")]
Cores = Annotated[int | None, Option(min=1, help="Jobs at once. By default, one for each core.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"postlens {__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """When, why and how a diffusion posterior sampler fails."""


@app.command()
def run(
    context: typer.Context,
    out: Out,
    study: Annotated[Path | None, Argument(help="The study file. By default, the paper's.")] = None,
    cores: Cores = None,
) -> None:
    """Run a study through the workflow. Arguments after -- go to Snakemake."""
    from postlens.pipeline.launch import launch

    raise typer.Exit(launch(study, out, cores, context.obj or []))


@app.command()
def diagnose(
    samples: Annotated[Path, Option(help="Samples of the prior: CSV, TSV, .npy, .npz, NetCDF or .pt.")],
    operator: Annotated[
        str, Option(help="identity, quadratic or another named one; FILE.py:FUNCTION; or a matrix's file.")
    ],
    y: Annotated[str, Option(help="The measurement: a number, numbers between spaces or commas, or a file.")],
    out: Out,
    sigma: Annotated[str | None, Option(help="The noise's standard deviation.")] = None,
    column: Annotated[list[str] | None, Option(help="A column to use. Repeat it for several dimensions.")] = None,
    method: Annotated[
        list[str] | None, Option(help="A named method, or FILE.py:FUNCTION for a guidance. Repeatable.")
    ] = None,
    trajectory: Annotated[Path | None, Option(help="Another program's particles: .npz or .nc with t and x.")] = None,
    scaling: Annotated[str, Option(help="The trajectory's scaling: vp or ve.")] = "vp",
    label: Annotated[str | None, Option(help="In several dimensions, a column that names each sample's mode.")] = None,
    standardise: Annotated[bool, Option("--standardise", "--standardize", help="Diffuse in standard units.")] = False,
    mask: Annotated[
        Path | None, Option(help="With --operator mask: a file of 1 where x is seen, and 0 elsewhere.")
    ] = None,
    offset: Annotated[str | None, Option(help="With a matrix: what is added to its product, given as --y is.")] = None,
    covariance: Annotated[Path | None, Option(help="The noise's covariance matrix, in place of --sigma.")] = None,
    noise: Annotated[str | None, Option(help="gaussian, poisson or one_bit.")] = None,
    decimal: Annotated[str | None, Option(help="The table's decimal mark, where that is ambiguous.")] = None,
    header: Annotated[
        bool | None, Option(help="Whether the table's first row is a header, where that is ambiguous.")
    ] = None,
    encoding: Annotated[str | None, Option(help="The table's code page, if not Unicode or Windows Western.")] = None,
    particles: Annotated[int | None, Option(help="Particles for each sampler that needs them.")] = None,
    device: Annotated[str | None, Option(help="The torch device.")] = None,
    seed: int = 0,
    cores: Cores = None,
) -> None:
    """Judge samplers on one problem, with no study file. The study is left in OUT/study.yaml."""
    from postlens.pipeline.launch import launch_one
    from postlens.study.single import USUAL_METHODS, OneProblem, inherited

    def there(path: Path | str | None) -> str | None:
        """A path as the study file in `out` must give it."""
        if path and not Path(path).is_file():
            raise PostlensError(f"{path}: there is no such file.")
        return Path(os.path.relpath(Path(path).resolve(), out.resolve())).as_posix() if path else None

    def is_function(text: str) -> bool:
        return ".py:" in text or text.endswith(".py")

    def function(text: str) -> tuple[str, dict[str, Any]]:
        path, _, name = text.rpartition(":")
        if not path:
            raise PostlensError(f"{text}: name the function too, as {text}:FUNCTION.")
        return name, {"kind": "python", "function": f"{there(path)}:{name}"}

    def numbers(text: str) -> Any:
        """Numbers as they are typed, or else a file of them."""
        typed = re.fullmatch(r"[-+−–\d.eE,\s\[\]]*|[-+]?(nan|inf)", text)
        return re.findall(r"[^,\s\[\]]+", text) if typed else there(text)

    if sigma is None and covariance is None and noise != "poisson":
        raise PostlensError("Give the noise, as --sigma or --covariance.")
    table = {"columns": column, "label": label, "decimal": decimal, "header": header, "encoding": encoding}
    prior = {"kind": "samples", "path": there(samples), "standardise": standardise, **table}
    if is_function(operator):
        name, definition = function(operator)
    elif operator == "mask":
        name, definition = "mask", {"kind": "mask", "mask": there(mask)}
    elif Path(operator).suffix:
        name, definition = Path(operator).stem, {"kind": "matrix", "matrix": there(operator)}
    else:
        name, definition = operator, inherited("operators", operator)
    given = {"offset": offset and numbers(offset), "mask": there(mask), "noise": noise}
    definition |= {key: value for key, value in given.items() if value} | (
        {"sigma": None} if noise == "poisson" else {}
    )

    wanted = list(dict.fromkeys(method or (["exact"] if trajectory else USUAL_METHODS)))
    methods: dict[str, Any] = {}
    for text in wanted:
        key, own = function(text) if is_function(text) else (text, None)
        methods[text if own and (key in methods or key in wanted or key == "exact") else key] = own or text
    if trajectory:
        methods["trajectory"] = {"kind": "trajectory", "path": there(trajectory), "scaling": scaling}
    solver = {key: value for key, value in {"particles": particles, "device": device}.items() if value is not None}
    settings = {"seed": seed, "solver": solver}
    one = OneProblem(
        prior, definition, numbers(y), sigma, there(covariance), methods, settings=settings, names=(samples.stem, name)
    )
    raise typer.Exit(launch_one(one, out, cores))


@app.command()
def plan(
    t: Annotated[float, Option("--t", help="The diffusion time.")],
    tv: Annotated[float, Option(help="The mean TV error to reach.")],
    study: Annotated[Path | None, Argument(help="The study file. By default, the paper's.")] = None,
) -> None:
    """Print, as CSV, the number of samples that FSR needs for each target."""
    from postlens import api
    from postlens.files.tables import table_text

    sizes = api.plan(study, t=t, tv=tv)[["prior", "operator", "y", "t", "N"]].to_dataframe()
    sys.stdout.write(table_text(sizes.columns, sizes.itertuples(index=False)))


@app.command()
def verify(archive: Path) -> None:
    """Check that nothing in an archive is missing or changed."""
    from postlens.files.archive import verify_archive

    print(f"{archive}: all {verify_archive(archive)} files are intact.")


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    split = arguments.index("--") if arguments[:1] == ["run"] and "--" in arguments else len(arguments)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
        try:
            app(arguments[:split], prog_name="postlens", obj=arguments[split + 1 :])
        except PostlensError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(1)
