import shlex
from types import SimpleNamespace

import pytest

from xfpca._cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in an empty folder, and give its status and what it printed."""
    monkeypatch.chdir(tmp_path)

    def command(text):
        status = main(shlex.split(text))
        return SimpleNamespace(status=status, **capsys.readouterr()._asdict())

    return command
