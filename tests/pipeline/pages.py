"""Reads pages, as text or in a real browser."""

import re
from contextlib import contextmanager
from html.parser import HTMLParser

from playwright.sync_api import sync_playwright

from tests.tools import tool

ODD_NAMES = ("<script>alert(1)</script>", '"><img src=x>', "$\\frac{ x$", "温度 & <b>", "مضخة 2", "a\0b\n\u202ec")
SHOWN_NAMES = (*ODD_NAMES[:-1], r"a\x00b\n\u202ec")


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.texts = [], [], []
        self.feed(html)
        self.text = re.sub(r" ([,.])", r"\1", re.sub(r"\s+", " ", " ".join(self.texts)))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.texts.append(data)


@contextmanager
def chromium():
    """The system's Chromium, driven by Playwright."""
    path = tool("chromium", "google-chrome")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path) as browser:
        yield browser
