import ast
from pathlib import Path

import creditfolio

LAYERS = ["models", "engines", "holdings", "analysis", "reports", "cli"]  # above the modules at the top level
ROOT = Path(creditfolio.__file__).parent

# Conveniences on a user's object, which import the layer that does the work only when they are called.
UPWARD = {"portfolio.py": "holdings", "analysis/result.py": "reports"}


def rank(name):
    return LAYERS.index(name) if name in LAYERS else -1


def test_imports_run_one_way():
    found = {}
    for path in set(ROOT.rglob("*.py")) - {ROOT / "__init__.py", ROOT / "__main__.py"}:
        place = path.relative_to(ROOT)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("creditfolio."):
                layer = node.module.split(".")[1]
                if rank(layer) > rank(place.parts[0]):
                    found[place.as_posix()] = layer if node.col_offset else f"{layer}, at import"
    assert found == UPWARD
