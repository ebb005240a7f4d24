"""Run `streambss` in this process, through its real entry point."""

import sys
from unittest.mock import patch

import pytest

from streambss.cli.main import main


def run(capsys, *arguments):
    """The exit status, standard output and standard error."""
    with patch.object(sys, "argv", ["streambss", *map(str, arguments)]), pytest.raises(SystemExit) as stopped:
        main()
    return (stopped.value.code, *capsys.readouterr())


def succeed(capsys, *arguments):
    status, output, messages = run(capsys, *arguments)
    assert status == 0, messages
    return output


def refuse(capsys, *arguments):
    status, output, messages = run(capsys, *arguments)
    assert (status, output, messages.count("Error: ")) == (1, "", 1)
    return messages
