import re
from pathlib import Path

from hpcphylo import formats


def test_readers_know_nothing_of_models():
    sources = [path.read_text("utf-8") for path in Path(formats.__file__).parent.rglob("*.py")]
    imported = set(re.findall(r"(?:from|import) hpcphylo\.(\w+)", "".join(sources)))
    assert imported == {"formats", "errors"}
