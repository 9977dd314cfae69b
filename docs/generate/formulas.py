"""A Markdown extension that turns formulas into MathML, which needs no script or network."""

import html
import re

from latex2mathml.converter import convert
from markdown import Extension
from markdown.postprocessors import Postprocessor

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
_AFTER_ALL_OTHERS = 0


def _mathml(found):
    display = "block" if found[1] == "div" else "inline"
    return convert(html.unescape(found[2]), display=display)


class _Formulas(Postprocessor):
    def run(self, text):
        return _FORMULA.sub(_mathml, text)


class _FormulaExtension(Extension):
    def extendMarkdown(self, md):
        md.postprocessors.register(_Formulas(md), "formulas", _AFTER_ALL_OTHERS)


def makeExtension(**options):
    """What Python-Markdown calls for an extension that is named by its module."""
    return _FormulaExtension(**options)
