"""The command. Nothing but the standard library is loaded until there is work to do."""

import io
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from . import arguments


def main(argv: Sequence[str] | None = None) -> int:
    began = time.monotonic()
    _spare_old_locales()
    words = list(sys.argv[1:] if argv is None else argv)
    if not words and Path(arguments.DEFAULT_DECK).is_file():
        words = ["run", arguments.DEFAULT_DECK]
    options = arguments.parse(words)
    options.began = began
    if options.command == "doctor":
        from .doctor import examine

        return examine()
    from . import commands, failures

    return failures.guarded(lambda: getattr(commands, options.command)(options))


def dipoles() -> int:
    return _tool("dipoles")


def dipole_spectrum() -> int:
    return _tool("dipole_spectrum")


def recombination() -> int:
    return _tool("recombination")


def _spare_old_locales() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")


def _tool(name: str) -> int:
    _spare_old_locales()
    options = arguments.parse_tool(name, sys.argv[1:])
    from . import commands, failures

    return failures.guarded(lambda: commands.tool(name, options))
