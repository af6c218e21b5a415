"""revpy from Python, from a notebook, and as a report."""

import io
import re
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from session import ROOT

from revpy.api import RevError, Workspace, read_trace
from revpy.cli import main

pytestmark = pytest.mark.usefixtures("rev")


@pytest.mark.parametrize(
    ("value", "rev_type"),
    [
        (3, "Natural"),
        (np.float32(-0.5), "Real"),
        (True, "Bool"),
        ("text", "String"),
        (np.arange(3), "Natural[]"),
        ([1.5, -2], "Real[]"),
        (np.array([True, False]), "Bool[]"),
        (np.array(["a", "b"]), "String[]"),
        (np.array([[1.5, 2], [3, 4]]), "RealPos[][]"),
    ],
)
def test_values_go_in_and_come_out(value, rev_type):
    out = io.StringIO()
    workspace = Workspace(out=out)
    workspace["x"] = value
    workspace.run("y <- x; print(type(y))")
    assert out.getvalue().strip() == rev_type
    np.testing.assert_array_equal(workspace["y"], value)
    assert np.asarray(workspace["y"]).dtype.kind == np.asarray(value).dtype.kind


def test_dependants_follow_and_values_are_copies():
    workspace = Workspace()
    workspace.run("x <- [1.5, 2.5]; total := sum(x); q(); total <- 0")
    workspace["x"][0] = 100
    assert workspace["x"][0] == 1.5
    workspace["x"] = np.array([2.0, 3.0, 4.0])
    assert workspace["total"] == 9
    with pytest.raises(KeyError, match="did you mean total"):
        workspace["totl"]
    with pytest.raises(TypeError, match="of one kind"):
        workspace["x"] = [1, "a"]
    with pytest.raises(RevError, match="missing"):
        workspace.run("missing + 1")


def test_a_seed_repeats_a_script():
    Path("a.Rev").write_text("x ~ dnNormal(0, 1)")
    workspaces = [Workspace(seed) for seed in (1, 1, 2)]
    for workspace in workspaces:
        workspace.source(Path("a.Rev"))
    assert workspaces[0]["x"] == workspaces[1]["x"] != workspaces[2]["x"]


def test_a_trace_as_a_data_frame():
    Path("a.log").write_text("Iteration\tx\n0\t1\n10\t2\n")
    Path("b.log").write_text("Iteration\tx\n0\t3\n10\t4\n")
    assert read_trace(["a.log", "b.log"], 1).to_frame()["x"].to_dict() == {(1, 10): 2, (2, 10): 4}


def test_the_notebook_magic(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    cells = ["%load_ext revpy", "%%rev\nx <- 2", "rev['x'] += 1", "%%rev\nx * 14", "%%rev new\nx"]
    program = (
        "from IPython import InteractiveShell\n"
        f"print([InteractiveShell.instance().run_cell(cell).success for cell in {cells}])"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.lstrip() == "42\n[True, True, True, True, False]\n"
    assert ":1: error:" in done.stderr and "Traceback" not in done.stderr


def test_the_python_of_the_docs_runs():
    Path("scripts").symlink_to(ROOT / "scripts")
    names = {}
    for block in re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs/python.md").read_text()):
        exec(block, names)
    assert names["trace"].summaries["size"].lower > 0
    assert Path("output/size.pdf").read_bytes().startswith(b"%PDF")


class Page(HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(Path(file).read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)


def test_the_report_is_whole_and_names_stay_text(capsys):
    stem, column = "out/<b>&run", "<script>$x^$</script>"
    Path("out").mkdir()
    for ending, header, row in [
        (".log", column, "{}"),
        ("_sizes.log", "N[1]\tN[2]", "1{}\t2"),
        ("_times.log", "t", "1"),
        (".trees", "psi", "('<i>$a^$':1{0},b:1{0});"),
    ]:
        rows = "".join(f"{i}\t{row.format(i)}\n" for i in range(9))
        Path(stem + ending).write_text(f"Iteration\t{header}\n{rows}")
    assert main(["report", "out"]) == 0
    page = Page("report.html")
    assert not {"script", "b", "i", "link", "a"} & {tag for tag, _ in page.tags}
    assert [a["src"][:15] for _, a in page.tags if "src" in a] == ["data:image/png;"] * 3
    assert {"<b>&run", column} <= set(page.texts)
    assert any(text.startswith("Not converged") for text in page.texts)

    Path(stem + ".trees").write_text("(a:1,<u>;")
    assert main(["report", stem + ".log"]) == 1
    assert "not a Newick tree" in capsys.readouterr().err
    assert [tag for tag, _ in Page("report.html").tags].count("img") == 2
