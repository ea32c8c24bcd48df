"""The examples of the manual. As a script, it writes their printed results and pictures into the pages again."""

import io
import re
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path

DOCS = Path(__file__).resolve().parent
EXAMPLE = re.compile(
    r"```(?P<kind>python|toml|sh)\n(?P<code>.*?)```"
    r"(?:\n\n```text\n(?P<printed>.*?)```)?"
    r"(?:\n\n!\[[^\]]*\]\((?P<picture>[^)]*)\))?",
    re.DOTALL,
)
"""A block of code, then perhaps what it prints, then perhaps what it draws."""


def printed_by(code, page, names):
    with redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, page.name, "exec"), names)
    return printed.getvalue()


def refresh(page):
    from matplotlib import pyplot

    names = {}

    def again(example):
        if example["kind"] != "python":
            return example[0]
        printed = printed_by(example["code"], page, names)
        if example["picture"] and pyplot.get_fignums():
            pyplot.savefig(page.parent / example["picture"], dpi=110)
        pyplot.close("all")
        if example["printed"] is None:
            return example[0]
        start, stop = (place - example.start() for place in example.span("printed"))
        return example[0][:start] + printed + example[0][stop:]

    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        text = EXAMPLE.sub(again, page.read_text())
    page.write_text(text)


if __name__ == "__main__":
    for each in (DOCS.parent / "README.md", *DOCS.glob("*.md")):
        if "```text" in each.read_text():
            refresh(each)
