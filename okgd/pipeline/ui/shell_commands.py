"""Writes the commands that the pages offer, as words that bash reads back exactly."""

import shlex
from collections.abc import Iterable, Sequence
from typing import NamedTuple

_MUTE_FOR = "2h"


class ShellCommands(NamedTuple):
    """The commands for one graph. `config` is the settings file as `okgd ui` was given it.

    >>> print(*ShellCommands("okgd.toml", "plant a").accept("5f3a"))
    okgd accept 'plant a' 5f3a --config okgd.toml
    >>> print(*ShellCommands("okgd.toml", "-x").mute(["-pump"]))
    okgd mute --for 2h --node=-pump --config okgd.toml -- -x
    """

    config: str
    graph: str

    def mute(self, nodes: Iterable[str] = ()) -> list[str]:
        return self._command("mute", [], ["--for", _MUTE_FOR, *_node_options(nodes)])

    def unmute(self, nodes: Iterable[str] = ()) -> list[str]:
        return self._command("unmute", [], _node_options(nodes))

    def accept(self, incident: str) -> list[str]:
        return self._command("accept", [incident], [])

    def undo_accept(self, incident: str) -> list[str]:
        return self._command("accept", [incident], ["--undo"])

    def _command(self, name: str, more: Sequence[str], options: Sequence[str]) -> list[str]:
        arguments, options = [self.graph, *more], [*options, *_option("--config", self.config)]
        has_dash = any(argument.startswith("-") for argument in arguments)
        words = [*options, "--", *arguments] if has_dash else [*arguments, *options]
        return ["okgd", name, *map(_quoted, words)]


def _node_options(nodes: Iterable[str]) -> list[str]:
    """No argument can hold a NUL, so the pattern has a wildcard for it."""
    return [word for node in nodes for word in _option("--node", node.replace("\0", "?"))]


def _option(flag: str, value: str) -> list[str]:
    return [f"{flag}={value}"] if value.startswith("-") else [flag, value]


def _quoted(word: str) -> str:
    r"""Quote a word. What could not be seen, or copied from a page, is written as escaped bytes.

    >>> print(_quoted("it's\n"))
    $'it\047s\012'
    """
    if word.isprintable():
        quoted = shlex.quote(word)
        return f"'{quoted}'" if quoted.startswith("=") else quoted  # zsh would expand a bare =word
    escaped = (
        letter
        if letter.isprintable() and letter not in "'\\!"
        else "".join(f"\\{byte:03o}" for byte in letter.encode(errors="surrogateescape"))
        for letter in word
    )
    return f"$'{''.join(escaped)}'"
