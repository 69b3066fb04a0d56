"""A MkDocs hook that lets the manual link to source files, folders and the README.

Such links work in a clone, but their targets are not pages. So each target gets a page below
`repository/`: Markdown as it is, other text as a listing, and a folder as a list of its files.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+")
IMAGES = (".png", ".svg")

sources: dict[str, Path] = {}  # by the page's address, the path that its links start from


def address(path: Path) -> str:
    if path.is_relative_to(DOCS) and path.suffix in (".md", *IMAGES):
        return path.relative_to(DOCS).as_posix()
    name = f"repository/{path.relative_to(ROOT).as_posix()}"
    return f"{name}/index.md" if path.is_dir() else f"{name.removesuffix('.md')}.md"


def markdown_of(path: Path) -> str:
    title = f"# `{path.relative_to(ROOT).as_posix()}`\n\n"
    if path.is_dir():
        return title + "".join(f"- [{p.name}]({p.name})\n" for p in sorted(path.glob("*.*")))
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    return text if path.suffix == ".md" else f"{title}````{path.suffix[1:]}\n{text}\n````\n"


def folder_of(path: Path) -> Path | None:
    """Where a page's links start. A listing has none."""
    return path if path.is_dir() else path.parent if path.suffix == ".md" else None


def on_files(files, config):
    sources.clear()
    waiting = sorted(DOCS.glob("*.md"))
    while waiting:
        path = waiting.pop()
        page = address(path)
        if page in sources or path.suffix in IMAGES or not path.exists():
            continue  # MkDocs reports a link to a missing file
        sources[page], text = path, markdown_of(path)
        if page not in files.src_uris:
            left_out = InclusionLevel.NOT_IN_NAV
            files.append(File.generated(config, page, content=text, inclusion=left_out))
        if folder := folder_of(path):
            waiting += [(folder / link).resolve() for link in LINK.findall(text)]
    return files


def on_page_markdown(markdown, page, **_):
    folder = folder_of(sources[page.file.src_uri])
    if folder is None:
        return markdown
    here = posixpath.dirname(page.file.src_uri) or "."
    return LINK.sub(
        lambda link: posixpath.relpath(address((folder / link[0]).resolve()), here), markdown
    )


def on_page_content(html, **_):
    """GitHub needs a | in a table escaped even in code, where Python-Markdown would show the \\."""
    return re.sub(r"<td>.*?</td>", lambda cell: cell[0].replace("\\|", "|"), html)
