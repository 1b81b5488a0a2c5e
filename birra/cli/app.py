"""The `birra` command and its subcommands."""

from typing import Annotated

import typer

from birra._support.version import __version__
from birra.cli import calibrate, combine, data, examine, fetch, retrieve, run, simulate
from birra.cli.options import Command, CommandGroup

app = typer.Typer(
    cls=CommandGroup,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"birra {__version__}")
        raise typer.Exit


@app.callback()
def _birra(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Trace gas columns from satellite spectra, by generalized variable projection. Start with: birra demo"""


for command in (
    retrieve.retrieve,
    run.run,
    calibrate.calibrate,
    fetch.fetch,
    simulate.demo,
    simulate.simulate,
    examine.inspect,
    examine.plot,
    combine.export,
    combine.grid,
    combine.compare,
):
    app.command(cls=Command)(command)
app.add_typer(data.subcommands, name="data")
