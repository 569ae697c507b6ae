"""The manual as a site, and the links of its Markdown."""

import json
import re
import runpy
import sys
from functools import cache
from html.parser import HTMLParser
from urllib.parse import unquote, urlsplit

import dingo_optim
from browser import start_chromium
from harness import ROOT, call
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait


class Html(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.anchors, self.links, self.loads = {""}, [], []
        self.feed(path.read_text())

    def handle_starttag(self, tag, attrs):
        found = dict(attrs)
        self.anchors.add(found.get("id"))
        if address := found.get("src") or found.get("href"):
            (self.links if tag == "a" else self.loads).append(address)


def headings(path):
    """The anchors that GitHub gives a Markdown page."""
    titles = re.findall(r"^#+ (.*)", path.read_text(), re.M) if path.suffix == ".md" else []
    return {"", *(re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles)}


def is_broken(page, address, anchors_of):
    parts = urlsplit(address)
    target = page.parent / unquote(parts.path) if parts.path else page
    if parts.scheme or not target.exists():
        return not parts.scheme
    return bool(parts.fragment) and unquote(parts.fragment) not in anchors_of(target)


def test_the_markdown_has_no_broken_link():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    pattern = r'(?:\]\(|src=")([^)"\s]+)[)"]'
    links = [(page, link) for page in pages for link in re.findall(pattern, page.read_text())]
    assert len(links) > len(pages)
    assert [(page.name, link) for page, link in links if is_broken(page, link, headings)] == []
    assert is_broken(pages[0], "docs/index.md#nowhere", headings)
    assert is_broken(pages[0], "docs/nowhere.md", headings)


def test_the_reference_pages_are_up_to_date():
    for path, page in runpy.run_path(ROOT / "docs" / "site" / "reference.py")["pages"]().items():
        assert path.read_text() == page, "run scripts/docs"


def test_the_site_is_whole_and_works_offline(tmp_path):
    """One test, so that the site is built once however the tests are shared out."""
    docs, site = ROOT / "docs", tmp_path / "site"
    call("-m", "sphinx", "-qW", "-c", docs / "site", docs, site, command=sys.executable)
    html = cache(Html)
    for page in site.rglob("*.html"):
        assert not [address for address in html(page).loads if urlsplit(address).netloc], page
        for address in html(page).links + html(page).loads:
            assert not is_broken(page, address, lambda path: html(path).anchors), (page, address)

    names = {name.lower().replace("_", "-") for name in dingo_optim.__all__ if name[0] != "_"}
    assert names <= html(site / "reference" / "python.html").anchors
    keys = (site / "reference" / "config.html").read_text()
    known = json.loads(call("list", "--json"))
    for key in [*known["keys"], *known["methods"], *known["methods"]["dingo"]["keys"]]:
        assert f">{key}<" in keys, key

    with start_chromium() as driver:
        driver.get((site / "how-it-works.html").as_uri())
        above, below = driver.find_element(By.TAG_NAME, "mfrac").find_elements(By.XPATH, "*")
        assert above.location["y"] < below.location["y"]
        driver.get((site / "search.html").as_uri() + "?q=glossary")
        hit = "ul.search a[href^='how-it-works.html']"
        assert WebDriverWait(driver, 60).until(lambda d: d.find_elements(By.CSS_SELECTOR, hit))
