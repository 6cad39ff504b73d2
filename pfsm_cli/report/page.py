"""One HTML page that needs nothing else: its images are inside it, and it has no scripts."""

import base64
import html

from matplotlib.figure import Figure

from pfsm_cli.files.safe_text import printable
from pfsm_cli.report.canvas import rendered
from pfsm_cli.report.text_table import TextTable

_HEAD = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<link rel="icon" href="data:,">
<title>pfsm report</title>
<style>
body { font: 15px/1.4 system-ui, sans-serif; max-width: 1100px; margin: 2em auto; padding: 0 1em; color: #222; }
h2 { margin-top: 2em; border-bottom: 1px solid #ccc; overflow-wrap: anywhere; }
table { border-collapse: collapse; margin: 1em 0 0.3em; font-variant-numeric: tabular-nums; }
caption { text-align: left; font-weight: bold; padding-bottom: 0.3em; white-space: nowrap; }
th, td { text-align: left; vertical-align: top; padding: 0.25em 1.2em 0.25em 0; border-top: 1px solid #ddd; }
td { white-space: pre-line; overflow-wrap: anywhere; min-width: 7em; }
img { max-width: 100%; }
p.warning { background: #fff3cd; padding: 0.5em 0.8em; overflow-wrap: anywhere; }
small { color: #555; }
</style>
<h1>pfsm report</h1>
"""


def _text(text: str) -> str:
    return html.escape("\n".join(map(printable, text.split("\n"))))


class Page:
    def __init__(self) -> None:
        self._parts = [_HEAD]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{_text(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{_text(text)}</p>")

    def warning(self, text: str) -> None:
        self._parts.append(f'<p class="warning">{_text(text)}</p>')

    def table(self, table: TextTable) -> None:
        rows = [("th", table.header)] if any(table.header) else []
        rows += [("td", row) for row in table.rows]
        lines = ("<tr>" + "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in row) + "</tr>" for tag, row in rows)
        caption = f"<caption>{_text(table.title)}</caption>"
        self._parts.append("\n".join([f"<table>{caption}", *lines, f"</table><small>{_text(table.note)}</small>"]))

    def image(self, figure: Figure, description: str) -> None:
        data = base64.b64encode(rendered(figure, "png")).decode()
        self._parts.append(f'<p><img alt="{_text(description)}" src="data:image/png;base64,{data}"></p>')

    def html(self) -> str:
        return "\n".join([*self._parts, "</html>\n"])
