import re
import runpy
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_the_api_reference_is_current():
    written = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["reference"]()
    stored = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert stored == written, "run `python docs/make_reference.py`"


def test_links_lead_somewhere():
    pages = [*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")]
    targets = [
        page.parent / link
        for page in pages
        for link in re.findall(r"\]\((?!https?:)([\w./-]+)(?:#[\w-]+)?\)", page.read_text("utf-8"))
    ]
    assert len(targets) > 10
    assert [target for target in targets if not target.exists()] == []
