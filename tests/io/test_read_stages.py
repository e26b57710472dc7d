"""The reader runs one way: cells, roles, measurements, lens."""

import re
from pathlib import Path

from jaxdelay._io import reading

STAGES = ["cells", "roles", "measurements", "lens"]


def test_no_stage_imports_a_later_one():
    root = Path(reading.__file__).parent
    assert {path.parent.name for path in root.glob("*/__init__.py")} == set(STAGES)
    for path in root.rglob("*.py"):
        own = -1 if path.parent == root else STAGES.index(path.parent.name)
        imported = re.findall(r"from jaxdelay\._io\.reading\.(\w+)", path.read_text("utf-8"))
        assert not set(imported) & set(STAGES[own + 1 :]), path.name
