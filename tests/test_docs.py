"""The commands and examples of the README and the manual. docs/installation.md tells how a page takes part."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from support import run_fastloc

import fastloc
from fastloc.cli import run_command
from fastloc.cli.menu import every_command
from fastloc.cli.parsing import arguments_of

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
BLOCK = re.compile(
    r"^(?P<exempt><!-- not run.*-->\n+)?```(?P<language>\w*)(?: title=\"(?P<file>.+)\")?\n(?P<code>(?s:.*?))^```",
    re.MULTILINE,
)
COMMAND = re.compile(r"^ *(?:mpirun -n (?P<ranks>\d+) )?fastloc (?P<words>.*)", re.MULTILINE)


def commands_in(code):
    """The number of ranks and the words of each, up to any pipe or redirection."""
    for found in COMMAND.finditer(code.replace("\\\n", " ")):
        yield int(found["ranks"] or 1), shlex.split(re.split(r" [|>&]", found["words"])[0], comments=True)


@pytest.fixture(scope="module")
def starting_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        run_command(["simulate", "-o", ".", "--n-events", "200", "--links-per-event", "5"])
        for line in ("locate -o single.h5", "relocate -o run.h5"):
            run_command(f"{line} picks.csv --stations stations.csv --model model.csv".split())
    return folder


@pytest.mark.filterwarnings("ignore:.*non-interactive")
@pytest.mark.parametrize("page", PAGES)
def test_the_examples_run(page, starting_files, command, tmp_path):
    shutil.copytree(starting_files, tmp_path, dirs_exist_ok=True)
    names = {
        "fastloc": fastloc,
        "picks": fastloc.read_picks("picks.csv"),
        "stations": fastloc.read_stations("stations.csv"),
        "events": fastloc.read_events("events.csv"),
        "model": fastloc.read_model("model.csv"),
        "result": fastloc.load("run.h5"),
    }
    text = PAGES[page].read_text(encoding="utf-8")
    for block in BLOCK.finditer(text):
        if block["file"]:
            Path(block["file"]).write_text(block["code"], encoding="utf-8")
        elif block["language"] == "python":
            code = compile("\n" * text.count("\n", 0, block.start("code")) + block["code"], PAGES[page], "exec")
            if not block["exempt"]:
                exec(code, names)
        elif block["language"] == "sh" and not block["exempt"]:
            for ranks, words in commands_in(block["code"]):
                command(shlex.join(words)) if ranks == 1 else run_fastloc(*words, ranks=ranks)


@pytest.mark.parametrize("page", PAGES)
def test_even_commands_that_are_not_run_are_understood(page):
    text = PAGES[page].read_text(encoding="utf-8")
    indented = re.findall(r"^    .*", BLOCK.sub("", text), re.MULTILINE)
    known = every_command()
    for _, words in commands_in("\n".join([*(block["code"] for block in BLOCK.finditer(text)), *indented])):
        if not {"--config", "--help", "--version"} & set(words):
            path = words[: 1 if words[0] in known else 2]
            arguments_of(known["-".join(path)], path, words[len(path) :])


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", PAGES[page].read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (PAGES[page].parent / target).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES["README.md"].read_text(encoding="utf-8")
    assert [page for page in PAGES if page != "README.md" and f"(docs/{page})" not in readme] == []
