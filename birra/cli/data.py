"""`birra data fetch` and `birra data list`."""

import typer

from birra.cli import display
from birra.cli.options import Command, Group

app = typer.Typer(cls=Group, help="Fetch or list the spectroscopy in the cache.", no_args_is_help=True)


@app.command(cls=Command)
def fetch() -> None:
    """Download the HITRAN lines and the solar line list now, instead of on first use."""
    from birra.pipeline.spectroscopy import every_download
    from birra.spectroscopy import download

    display.show({item.name: str(path) for item, path in download.fetch(every_download()).items()})


@app.command("list", cls=Command)
def list_() -> None:
    """Show what the cache holds."""
    from birra._support import cache
    from birra.pipeline.spectroscopy import every_download

    lines, downloads = {"cache": str(cache.cache_dir())}, every_download()
    lines |= {item.name: str(item.cached() or "not fetched") for item in downloads}
    lines |= {kind: f"{count} entries, {size / 1e6:.1f} MB" for kind, (count, size) in cache.usage().items()}
    display.show(lines)
    for citation in dict.fromkeys(item.citation for item in downloads):
        display.say(f"Please cite: {citation}")
