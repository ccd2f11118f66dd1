"""A real shell reads the commands of the pages back to the same names."""

import subprocess

import pytest

from okgd.pipeline.ui.shell_commands import ShellCommands
from tests.tools import tool

NAMES = ["plain", "-x", "--help", "it's a $HOME `b` !c", "*", "~", "=x", "a\\b\n'\u202e!", "משאבה 3", "a;b # c"]


def arguments(words):
    script = "okgd() { printf '%s\\0' \"$@\"; }; " + " ".join(words)
    assert script.isprintable()
    return (
        subprocess.run([tool("bash"), "-c", script], capture_output=True, check=True).stdout.decode().split("\0")[:-1]
    )


@pytest.mark.parametrize("name", NAMES)
def test_a_name_arrives_unchanged_and_is_never_taken_for_a_flag(name):
    if name.startswith("-"):
        expected = ["mute", "--for", "2h", f"--node={name}", f"--config={name}", "--", name]
    else:
        expected = ["mute", name, "--for", "2h", "--node", name, "--config", name]
    assert arguments(ShellCommands(name, name).mute([name])) == expected
