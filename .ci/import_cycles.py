"""Fails if the imports inside a crate go in a circle.

Usage: import_cycles.py CRATE_FOLDER...

A file depends on the file that defines a name which it imports, whichever re-exports lie between.
Circles are looked for among files, and among the top-level modules. Unit tests are left out.
"""

import re
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

Name = tuple[str, ...]
Graph = dict[Name, set[Name]]

USE = re.compile(r"^\s*(pub(?:\(\w+\))? )?use ([^;]+);", re.MULTILINE)
INLINE_PATH = re.compile(r"\b(?:crate|super|self)(?:::\w+)+")


def expand(tree: str) -> Iterator[str]:
    """Turns `a::{b, c::d}` into `a::b` and `a::c::d`."""
    group = re.search(r"([\w:]*)\{([^{}]*)\}", tree)
    if group is None:
        yield from filter(None, map(str.strip, tree.split(",")))
        return
    items = ",".join(group[1] + item for item in expand(group[2]))
    yield from expand(tree[: group.start()] + items + tree[group.end() :])


def absolute(module: Name, path: str) -> Name:
    """The path from the crate's root, for one that is written in `module`."""
    for part in path.split("::"):
        if part == "crate":
            module = ()
        elif part == "super":
            module = module[:-1]
        elif part != "self":
            module += (part,)
    return module


def dependencies(sources: dict[Name, str]) -> Graph:
    aliases: dict[Name, Name] = {}
    imports: Graph = {module: set() for module in sources}
    for module, source in sources.items():
        code = re.sub(r"//.*", "", source.split("#[cfg(test)]\nmod tests {")[0])
        for is_public, tree in USE.findall(code):
            for item in expand(tree):
                path, _, alias = item.partition(" as ")
                name = absolute(module, path)
                aliases[module + (alias or name[-1],)] = name
                imports[module] |= set() if is_public else {name}
        body = USE.sub("", code)
        imports[module] |= {absolute(module, path) for path in INLINE_PATH.findall(body)}
        children = re.findall(r"mod (\w+);", body)
        imports[module] |= {module + (it,) for it in children if re.search(rf"(?<![:\w]){it}::", body)}

    def home(name: Name) -> Name:
        length = max(n for n in range(len(name) + 1) if name[:n] in sources)
        target = aliases.get(name[: length + 1], name[: length + 1])
        # Another crate's name resolves to a path below the importing module, and ends there.
        is_alias = target[: length + 1] != name[: length + 1]
        return home(target + name[length + 1 :]) if is_alias else name[:length]

    return {module: set(map(home, names)) - {module} for module, names in imports.items()}


def circles(graph: Graph) -> Iterator[str]:
    while True:
        try:
            TopologicalSorter(graph).prepare()
            return
        except CycleError as error:
            circle: list[Name] = error.args[1][::-1]
        yield " -> ".join("::".join(module) or "crate" for module in circle)
        graph[circle[0]].remove(circle[1])


def check(sources: dict[Name, str]) -> list[str]:
    files = dependencies(sources)
    folders: Graph = {}
    for module, used in files.items():
        folders.setdefault(module[:1], set()).update({it[:1] for it in used} - {module[:1]})
    return sorted({*circles(files), *circles(folders)})


def read(crate: Path) -> dict[Name, str]:
    files = {file.relative_to(crate / "src").with_suffix("").parts: file for file in crate.glob("src/**/*.rs")}
    return {
        () if name in [("lib",), ("main",)] else name: file.read_text()
        for name, file in files.items()
        if not {"bin", "tests"} & set(name)
    }


def main() -> int:
    control: dict[Name, str] = {(): "pub use a::A;", ("a",): "use self::b::B;", ("a", "b"): "use crate::{A};"}
    assert check(control), "the check misses a circle through a re-export"
    found = [f"{crate}: {circle}" for crate in sys.argv[1:] for circle in check(read(Path(crate)))]
    for circle in found:
        print(circle)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
