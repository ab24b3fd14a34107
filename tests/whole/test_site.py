"""The manual as a site, built as `make docs` builds it."""

import re
import subprocess
import sys
from urllib.parse import unquote

import pytest

from tests.browser import opened
from tests.support import ROOT
from tests.whole.test_docs import PAGES
from tests.whole.test_upkeep import PUBLIC

pytestmark = pytest.mark.release


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", "--conf-dir", "docs"]
    done = subprocess.run([*command, ".", folder], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder


def test_every_link_leads_somewhere(site):
    texts = {path: path.read_text() for path in site.rglob("*.html")}
    broken = []
    for page, text in texts.items():
        for file, anchor in re.findall(r'(?:href|src)="(?!https?:)([^"#?]*)[^"#]*#?([^"]*)"', text):
            target = (page.parent / unquote(file)).resolve() if file else page
            if not target.exists() or (anchor and f'id="{anchor}"' not in texts[target]):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert len(texts) > len(PAGES) and broken == []


def test_the_reference_has_every_public_name(site):
    text = (site / "docs/reference.html").read_text()
    assert [name for name in PUBLIC if f'id="brainloom.{name}"' not in text] == []


@pytest.mark.parametrize("name", ["index", "docs/tutorial_fmri", "docs/reference", "config/README"])
def test_pages_open_without_errors_or_the_network(site, program, name):
    page = opened(program("chromium"), site / f"{name}.html", 1280)
    assert (page["console"], page["requests"], page["overflow"]) == ([], [], 0)
    assert all(page["images"])


def test_search_finds_a_page(site, program):
    page = opened(program("chromium"), site / "search.html", 1280, query="?q=Falconer")
    assert any("twins.html" in link for link in page["links"])
    assert not any("cryoem.html" in link for link in page["links"])
