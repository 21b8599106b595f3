import json
import shlex
from types import SimpleNamespace

import pytest

from creditfolio.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in a folder that holds the example portfolio as holdings.csv."""

    def run(line):
        with pytest.raises(SystemExit) as ended:
            main(shlex.split(line))
        out, err = capsys.readouterr()
        answer = json.loads(out, parse_constant=pytest.fail) if "--json" in line and out else None
        return SimpleNamespace(status=ended.value.code, out=out, err=err, json=answer)

    monkeypatch.chdir(tmp_path)
    assert run("example").status == 0
    return run
