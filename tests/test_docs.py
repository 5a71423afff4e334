import re
from pathlib import Path

import pytest

from rff_spectral_drift import RFFSpectralDrift, RFFSpectralDriftOnline

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *ROOT.glob("docs/*.md")], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)$", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings], anchor


def test_every_option_is_documented():
    text = (ROOT / "docs/api.md").read_text() + (ROOT / "docs/online.md").read_text()
    options = {*RFFSpectralDrift.Options.model_fields, *RFFSpectralDriftOnline.Options.model_fields}
    assert not {name for name in options if f"`{name}`" not in text}
