"""Quotes in YAML as word processors and Windows leave them."""

import re

from ruamel.yaml.scanner import Scanner
from ruamel.yaml.tokens import ScalarToken

# A whole value on one line, between curly quotes.
CURLY = re.compile(r"""(?:[“”„](?P<double>[^“”"\n]*)[“”"]|[‘’‚](?P<single>[^‘’\n]*?)[‘’'])(?= *(?:[,:\]}#\n\0]|$))""")
_STRAIGHT = re.compile(r'"(?P<double>[^"\n]*[^"\n\\])"')
_ESCAPED = re.compile(r'(?:[^\\]|\\[0abtnvfre "/\\N_LP]|\\x[\dA-Fa-f]{2}|\\u[\dA-Fa-f]{4}|\\U00[\dA-Fa-f]{6})*')


class QuoteScanner(Scanner):
    """Takes a value letter by letter if its quotes are curly, or if it has a backslash that begins no escape."""

    def scan_plain(self) -> ScalarToken:
        match = CURLY.match(self.reader.buffer, self.reader.pointer)
        # Outside brackets, a comma goes on with the text, as in a title.
        if match and (self.flow_level or not self.reader.buffer[match.end() :].lstrip(" ").startswith(",")):
            return self._literal(match)
        return super().scan_plain()

    def scan_flow_scalar(self, style: str) -> ScalarToken:
        match = _STRAIGHT.match(self.reader.buffer, self.reader.pointer)
        return self._literal(match) if match and not _ESCAPED.fullmatch(match[1]) else super().scan_flow_scalar(style)

    def _literal(self, match: re.Match[str]) -> ScalarToken:
        start = self.reader.get_mark()
        self.reader.forward(len(match[0]))
        return ScalarToken(match[match.lastgroup or 0], False, start, self.reader.get_mark(), "'")
