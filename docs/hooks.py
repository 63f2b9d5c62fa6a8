"""For MkDocs: the README as the first page, the changelog as a page, and formulas as MathML, which needs no script."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

FORMULA = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)
ROOT = Path(__file__).parents[1]
PAGES = {"README.md": "index.md", "CHANGELOG.md": "changelog.md"}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for source, page in PAGES.items():
        text = (ROOT / source).read_text(encoding="utf-8").replace("](CHANGELOG.md", "](docs/changelog.md")
        # Links to files outside the manual become plain text.
        text = re.sub(r"\[([^]]*)\]\((?!docs/|https?:)[^)]*\)", r"\1", text)
        files.append(File.generated(config, page, content=text.replace("](docs/", "](")))
    return files


def on_page_content(content: str, **_: object) -> str:
    def mathml(found: re.Match[str]) -> str:
        if found[1] == "span":
            return convert(html.unescape(found[2]))
        # The theme keeps `math` inline, so the block is a paragraph of its own.
        return f'<p style="overflow-x: auto">{convert(html.unescape(found[2]), display="block")}</p>'

    return FORMULA.sub(mathml, content)
