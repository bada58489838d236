"""Fails if a link in the given Markdown files leads nowhere.

A link whose text is a function in backticks, such as `Orderer::stamp`, must lead to a Rust file that
defines that function.
"""

import re
import sys
from pathlib import Path


def anchors(page: Path) -> set[str]:
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def is_sound(page: Path, text: str, link: str) -> bool:
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    if not target.exists():
        return False
    function = re.fullmatch(r"`(?:\w+::)?([a-z_]+)`", text)
    if function and target.suffix == ".rs":
        return re.search(rf"\bfn {function[1]}\b", target.read_text()) is not None
    return not anchor or anchor in anchors(target)


def main() -> int:
    readme = Path("README.md")
    controls = [("a", "nowhere.md"), ("a", "#nowhere"), ("`nothing`", "crates/order/src/lib.rs")]
    assert not any(is_sound(readme, *control) for control in controls), "the check misses a broken link"
    broken = [
        f"{page}: [{text}]({link})"
        for page in map(Path, sys.argv[1:])
        for text, link in re.findall(r"\[([^][]*)\]\((?!https?:)([^)\s]+)\)", page.read_text())
        if not is_sound(page, text, link)
    ]
    for link in broken:
        print(link)
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main())
