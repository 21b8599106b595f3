import ast
import re
from pathlib import Path

import creditfolio

# Lowest first, above the plain modules at the top level.
LAYERS = [
    "inputs", "models", "engines", "holdings", "portfolio", "problem", "solving", "analysis", "optimiser", "committee",
    "history", "paper", "settings", "reports", "cli", "app",
]  # fmt: skip
# The reader's pipeline, within holdings/.
STEPS = [
    "words", "log", "formats", "cells", "tables", "positions", "securities", "options", "side_tables", "issuers",
    "terms", "bonds", "remedies",
    "assembly", "reader", "joining", "example",
]  # fmt: skip
ROOT = Path(creditfolio.__file__).parent
SOURCES = sorted(set(ROOT.rglob("*.py")) - {ROOT / "__init__.py", ROOT / "__main__.py"})


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("creditfolio."):
            yield node.module.split(".")[1:]


def rank(name):
    return LAYERS.index(name) if name in LAYERS else -1


def test_imports_run_one_way():
    upward = {
        (path.relative_to(ROOT).as_posix(), module[0])
        for path in SOURCES
        for module in imports(path)
        if rank(module[0]) > rank(path.relative_to(ROOT).with_suffix("").parts[0]) and module[0] != "app"
    }
    assert upward == set()


def test_the_reader_imports_only_its_earlier_steps():
    backward = {
        (path.name, module[1])
        for path in set((ROOT / "holdings").rglob("*.py")) - {ROOT / "holdings" / "__init__.py"}
        for module in imports(path)
        if module[0] == "holdings"
        and STEPS.index(module[1]) > STEPS.index(path.relative_to(ROOT).with_suffix("").parts[1])
    }
    assert backward == set()


def test_a_result_reaches_the_reports_through_one_hook():
    hooks = [path.name for path in SOURCES if 'import_module(f"creditfolio.' in path.read_text(encoding="utf-8")]
    assert hooks == ["result.py", "summaries.py"]  # the second stays within its own layer


def test_no_folder_is_crowded():
    assert max(len(list(folder.glob("*.py"))) for folder in {path.parent for path in SOURCES}) <= 16


def test_no_module_uses_a_private_attribute_of_another():
    for path in SOURCES:
        text = path.read_text(encoding="utf-8")
        for name in set(re.findall(r"(?<!self)\.(_[a-z]\w*)", text)):
            assert re.search(rf"(self\.|def |^ +){name}\b", text, re.M), f"{path.name} uses {name}"


def test_no_two_classes_share_a_name():
    names = [name for path in SOURCES for name in re.findall(r"^class (\w+)", path.read_text(encoding="utf-8"), re.M)]
    assert len(names) == len(set(names)), {name for name in names if names.count(name) > 1}
