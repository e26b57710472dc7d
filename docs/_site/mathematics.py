"""Typesets TeX as MathML while the site is built, so that no page needs a script or a network."""

import html
import re

from latex2mathml.converter import convert

_MARKED = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)


def on_page_content(content: str, **_: object) -> str:
    return _MARKED.sub(_typeset, content)


def _typeset(marked: re.Match) -> str:
    tag, tex = marked.groups()
    return convert(html.unescape(tex), display="block" if tag == "div" else "inline")
