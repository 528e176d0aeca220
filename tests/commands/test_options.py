"""The command line, and options from a file."""

import re
from pathlib import Path

import pytest
from support import only_error, run_fastloc

import fastloc
from fastloc import InputError
from fastloc.cli.declaring import inputs_of
from fastloc.cli.menu import every_command
from fastloc.cli.parsing import UsageError, arguments_of

NEEDED = "picks --stations stations --model model -o out"


def parsed(line, settings=None, name="relocate"):
    if settings is not None:
        Path("run.toml").write_bytes(settings if isinstance(settings, bytes) else settings.encode())
        line += " --config run.toml"
    return arguments_of(every_command()[name], [name], line.split())


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", every_command())
def test_every_command_is_listed_and_explains_each_option(command, capsys, name):
    *group, last = name.split("-", 1)
    assert f"\n  {last} " in command(" ".join(group))
    with pytest.raises(SystemExit, match="0"):
        command(" ".join([*group, last, "--help"]))
    shown, inputs = capsys.readouterr().out, inputs_of(every_command()[name])
    assert all(each.title in shown and each.declared.help for each in inputs)
    assert {"config", "quiet"} <= {each.key for each in inputs}


def test_the_version_is_that_of_the_package():
    assert run_fastloc("--version").stdout == f"fastloc {fastloc.__version__}\n"


def test_files_options_and_negative_values_come_in_any_order():
    found = parsed("a --stations s1 --select-region -42,-40,-.5,1 b --stations=s2 --min-depth -2 --model m -oout c")
    assert found["picks"] == [Path("a"), Path("b"), Path("c")] and found["stations"] == [Path("s1"), Path("s2")]
    assert (found["select_region"], found["min_depth_km"], found["output"]) == ("-42,-40,-.5,1", -2.0, Path("out"))
    assert parsed("--stations s --model m -o out -- -picks")["picks"] == [Path("-picks")]


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("relocte", "unknown command 'relocte' .did you mean 'relocate'"),
        ("array curv", "did you mean 'curve'.*see fastloc array --help"),
        ("locate --model m", "missing PICKS..., --stations, --output"),
        (f"locate {NEEDED} --fix 5", "unknown option '--fix'"),
        (f"locate {NEEDED} --method jhd", "unknown option '--method' .it belongs to relocate"),
        ("export a.h5 -o b.csv", "name the output after the input"),
        (f"locate {NEEDED} --fix-depth", "--fix-depth: expected one argument"),
        (f"locate {NEEDED} --fix-depth 5km", "--fix-depth takes a number; got '5km'"),
        (f"locate {NEEDED} --threads 0", "--threads must be at least 1"),
        ("export a.h5 b.csv c.csv", "unknown argument 'c.csv'"),
    ],
)
def test_a_faulty_line_is_explained(command, line, reason):
    with pytest.raises(UsageError, match=reason):
        command(line)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ("--fix-depth 5000", "^--fix-depth must be a number in"),
        ("--master 7", "^--master needs the method master"),
        ("--n-starts 3", "^--n-starts has no effect without --invert-model$"),
        ("--method fix_depth_km", "got 'fix_depth_km'$"),
    ],
)
def test_errors_name_the_options_as_typed(command, options, reason):
    with pytest.raises(InputError, match=reason):
        command(f"relocate {NEEDED} {options}")


@pytest.mark.parametrize("name", ["locate", "relocate", "synth"])
def test_long_help_is_in_sections_that_hold_every_option_once(command, capsys, name):
    with pytest.raises(SystemExit):
        command(f"help {name}")
    text = capsys.readouterr().out
    assert "\nrunning:\n" in text and ("--method hdc:" in text) == (name == "relocate")
    flags = [each.flags[0] for each in inputs_of(every_command()[name]) if each.flags]
    assert sorted(set(flags) - set(re.findall(r"^  (--[\w-]+)", text, re.MULTILINE))) == []
    placed = [each for names in every_command()[name].sections.values() for each in names]
    known = {each.name for each in inputs_of(every_command()["synth" if name == "synth" else "relocate"])}
    assert len(placed) == len(set(placed)) and set(placed) <= known


def test_a_faulty_line_exits_with_2():
    done = run_fastloc("locate", check=False)
    assert done.returncode == 2 and "missing" in only_error(done) and not done.stdout


def test_the_line_goes_before_the_commands_table_and_that_before_the_top():
    settings = """
        picks = ["a", "b"]
        stations = "listed"
        model = "model"
        output = "out"
        fix_depth = 1
        min-depth = 1
        confidence = 68
        select-time = [2020-01-01T00:00:00Z, 2021-06-01]
        skip-bad = true
        master-residuals = false
        n-events = 5
        [relocate]
        fix-depth = 2
        min-depth = 2
        [locate]
        confidence = 95
    """
    found = parsed("--fix-depth 3 --stations typed", settings)
    assert (found["fix_depth_km"], found["min_depth_km"], found["confidence"]) == (3, 2, 68)
    assert (found["picks"], found["stations"]) == ([Path("a"), Path("b")], [Path("typed")])
    assert found["select_time"] == "2020-01-01T00:00:00+00:00,2021-06-01"
    assert found["skip_bad"] is True and found["master_residuals"] is False


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ("fix-dept = 5", "unknown setting 'fix-dept' .did you mean 'fix-depth'"),
        ("[relocate]\nn-events = 5", "unknown setting 'n-events'"),
        ("[relocat]\nfix-depth = 5", "unknown command 'relocat'"),
        ("fix-depth = 5\nfix_depth = 6", "fix_depth is given twice"),
        ("fix-depth = 'deep'", "fix-depth takes a number; got 'deep'"),
        ("threads = 1.5", "threads takes a whole number"),
        ("skip-bad = 'perhaps'", "skip-bad takes true or false"),
        ("[relocate.model]\nname = 'x'", "model takes a value or a plain list"),
        ("\nfix-depth 5", "not valid TOML: .*line 2"),
    ],
)
def test_faulty_settings_are_explained(settings, reason):
    with pytest.raises(InputError, match=f"run.toml: {reason}"):
        parsed(NEEDED, settings)


def test_settings_are_read_in_any_unicode_and_no_code_page_is_guessed():
    settings = "# ids\nmaster = 'é'"
    assert parsed(NEEDED, settings.encode("utf-16"))["master"] == "é"
    with pytest.raises(InputError, match=r"run.toml, line 2: .*save the file as UTF-8"):
        parsed(NEEDED, settings.encode("cp1252"))


def test_a_whole_run_from_a_file_of_settings(simulated):
    lines = [f"{name} = '{simulated / name}.csv'" for name in ("picks", "stations", "model")]
    Path("run.toml").write_text(
        "\r\n".join([*lines, "output = 'run.h5'", "fix-depth = 7", "quiet = true"]), "utf-8-sig"
    )
    done = run_fastloc("locate", "--config", "run.toml")
    assert done.stderr == done.stdout == ""
    assert (fastloc.load("run.h5").events.depth_km == 7).all()
