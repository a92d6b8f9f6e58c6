"""`marls examples`."""

from __future__ import annotations

from importlib import metadata
from pathlib import Path

import click

from marls_agents.cli.terminal import tell
from marls_envs.common.files import atomic_write, make_folder


def _shipped() -> Path:
    """A working copy's own folder, or else the one that the installer made."""
    root = Path(__file__).resolve().parents[2]
    if (root / "pyproject.toml").is_file():
        return root / "examples"
    for file in metadata.files("marls") or ():
        if file.match("share/marls/examples/*"):
            return Path(file.locate()).parent
    raise ValueError("this installation of marls has no examples: take them from its repository")


@click.command("examples")
@click.argument("folder", default="examples", type=click.Path(file_okay=False, path_type=Path))
def command(folder: Path) -> None:
    """Copy the files that the manual uses into FOLDER, by default `examples`.

    A file that is there already is left alone.
    """
    source = _shipped()
    names = [path.relative_to(source) for path in source.rglob("*.*") if path.suffix != ".pyc"]
    missing = [name for name in names if not (folder / name).exists()]
    for name in missing:
        make_folder(folder / name.parent)
        with atomic_write(folder / name) as file:
            file.write((source / name).read_bytes())
    tell(f"copied {len(missing)} of {len(names)} files into {folder}")
