"""A report, taken apart."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.size, self.tags, self.addresses, self.text = len(html), set(), [], ""
        self.feed(html)
        images = [base64.b64decode(a.partition(",")[2]) for a in self.addresses if a[0] != "#"]
        self.charts = [" ".join(ElementTree.fromstring(svg).itertext()) for svg in images]

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data + " "
