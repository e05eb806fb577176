"""Inputs are never overwritten, a result is whole or refused, and text stays text."""

import errno
import io
import itertools
import json
import os
import pathlib
import shlex
import shutil
import subprocess
import sys
import textwrap

import openpyxl
import pandas as pd
import pytest
from shipped import small_data

import tiebout
from tiebout import InputError, TieboutWarning, open_result
from tiebout.cli import main
from tiebout.data import read_dataset

TOWNS = "region,population,productivity,tax\n01,1,1,0.25\n02,2,1,0.25\n03,4,1.1,0.25\n"
STORED = pathlib.Path(__file__).parents[1] / "support" / "stored" / "format_1"
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and resource limits")


@pytest.fixture(scope="module")
def study():
    return tiebout.load("mobile-firms", {"regions": pd.read_csv(io.StringIO(TOWNS), dtype=str)})


@pytest.fixture(scope="module")
def old(study):
    return study.network()


@pytest.fixture(scope="module")
def new(study):
    return study.nash(minimum=0.35)


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def contents(folder):
    return {str(f): f.is_file() and f.read_bytes() for f in folder.rglob("*")}


def is_same(opened, result):
    return opened.summary == result.summary and opened.table.equals(
        result.table.astype(opened.table.dtypes).set_axis(opened.table.index)
    )


@pytest.fixture
def workplace(here, new):
    for name in ("tabs", "book", "old"):
        (here / name).mkdir()
    (here / "tabs" / "regions.tsv").write_text(TOWNS.replace(",", "\t"))
    read_dataset("mobile-firms", "tabs").export("book/mine.xlsx")
    for name in ("results", "old"):
        new.save(name, report=False)
    (here / "old" / "regions.csv").write_text(TOWNS)
    (here / "policy.csv").write_text("region,tax\n01,30%\n")
    (here / "provenance.json").write_text('{"summary": "Mine."}')
    (here / "scenarios.jsonl").write_text("my own scenarios")
    (here / "link").symlink_to("results")
    return here


@pytest.mark.parametrize(
    "line",
    [
        "nash mobile-firms --data old --out old",
        "nash mobile-firms --out old",
        "nash mobile-firms --data tabs --out tabs",
        "sweep mobile-firms --data tabs --min 0.3 --workers 1 --out tabs",
        "solve mobile-firms --data tabs --policy results/regions.csv --out results",
        "solve mobile-firms --data tabs --policy link/regions.csv --out results",
        "nash mobile-firms --out policy.csv",
        "report results --excel book/mine.xlsx",
        "report results --excel policy.csv",
        "report results --excel results/summary.json",
        "report results --excel tabs/regions.xlsx",
        "report results --excel book",
        "report results --html tabs/flows.csv",
        "data export mobile-firms tabs",
        "data export mobile-firms book",
        "data export mobile-firms .",
        "data export mobile-firms tabs/regions.xlsx",
        "data export mobile-firms tabs/flows.xlsx",
        "sweep mobile-firms --min 0.3 --workers 1 --out .",
        "data export mobile-firms book/copy.xlsx --data book",
    ],
)
def test_no_command_replaces_or_spoils_an_input(workplace, capsys, line):
    before = contents(workplace)
    assert main(shlex.split(line)) == 2
    assert capsys.readouterr().err.count("\n") == 1
    assert contents(workplace) == before


def test_a_result_in_python_knows_its_inputs(workplace, study):
    with pytest.raises(InputError, match="is an input"):
        study.solve("results/regions.csv").save("results")
    study.solve().save("results", report=False)


def test_outputs_beside_a_workbook_leave_it_readable(workplace, new):
    before = read_dataset("mobile-firms", "book")
    new.save("book", report=False)
    for _ in range(2):
        new.to_excel("book/tables.xlsx")
    after = read_dataset("mobile-firms", "book")
    assert (after.hash, after.notes) == (before.hash, [])


def test_edits_to_outputs_are_kept(here, old, new):
    new.to_excel("tables.xlsx")
    book = openpyxl.load_workbook("tables.xlsx")
    book["regions"]["B2"] = 0.5
    book.save("tables.xlsx")
    with pytest.raises(InputError, match="may hold your edits"):
        new.to_excel("tables.xlsx")
    table = new.save("out", report=False) / "regions.csv"
    table.write_text(edited := table.read_text().replace("0.35", "0.4"))
    with pytest.warns(TieboutWarning, match="kept as edited_1_regions.csv"):
        old.save("out", report=False)
    assert (here / "out" / "edited_1_regions.csv").read_text() == edited
    assert is_same(open_result("out"), old)


@pytest.mark.slow
def test_edits_to_a_replication_are_kept(here):
    found = tiebout.replicate("mobile-firms", only="equation-8")
    (found.save("out") / "equation-8.tex").write_text("my caption")
    with pytest.warns(TieboutWarning, match="kept as edited_1_equation-8.tex"):
        found.save("out")
    assert (here / "out" / "edited_1_equation-8.tex").read_text() == "my caption"


@pytest.mark.slow
def test_figures_replace_only_figures(here, new):
    new.save("out", report=False)
    for _ in range(2):
        assert main(["report", "out", "--figures", "pdf"]) == 0
    (mine := next((here / "pdf").iterdir())).write_bytes(b"%PDF my paper")
    assert main(["report", "out", "--figures", "pdf"]) == 2
    assert mine.read_bytes() == b"%PDF my paper"


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda text: text.replace("\n0", "\n"), "other values.* in region"),
        (lambda text: text.replace("0.35,", "0.36,", 1), "other values.* in tax"),
        (lambda text: text.replace("True", "WAHR"), "'WAHR' in the column 'treated'"),
        (lambda text: "".join(text.splitlines(True)[:-1]), "has 2 rows, and had 3"),
        (lambda text: text.replace(",", ";"), "semicolons"),
        (lambda text: text.replace("treated", "hit"), "lost the columns treated"),
        (lambda text: text[:-30], "row 4"),
        (lambda text: "", "lost the columns"),
    ],
)
def test_a_changed_table_is_refused_with_what_changed(here, new, edit, words):
    table = new.save("out", report=False) / "regions.csv"
    table.write_text(edit(table.read_text()))
    with pytest.raises(InputError, match=words):
        open_result("out")


def test_a_harmless_trip_through_a_spreadsheet_opens_as_it_was(here, new):
    table = new.save("out", report=False) / "regions.csv"
    text = table.read_text().replace("True", "TRUE").replace("\n", "\r\n")
    table.write_bytes(text.encode("utf-8-sig"))
    assert is_same(open_result("out"), new)


def test_every_other_file_of_a_result_is_checked_too(here, old):
    for name in sorted(os.listdir(old.save("out", report=False))):
        whole = (file := here / "out" / name).read_bytes()
        file.write_bytes(whole[: len(whole) * 2 // 3])
        with pytest.raises(InputError, match=name):
            open_result("out")
        file.write_bytes(whole)
    summary = here / "out" / "summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_bytes()) | {"residual": 0}))
    with pytest.raises(InputError, match=r"summary\.json was edited"):
        open_result("out")


def test_a_result_without_digests_is_checked_as_far_as_it_can_be(here):
    table = shutil.copytree(STORED, here / "out") / "regions.csv"
    table.write_text(table.read_text()[:-3])
    with pytest.raises(InputError, match="cut short"):
        open_result("out")


@pytest.mark.parametrize(
    ("before", "after"), [('"title"', '"t"'), ('"index": [', '"index": ["x",')]
)
def test_a_damaged_summary_without_a_digest_is_refused(here, before, after):
    summary = shutil.copytree(STORED, here / "out") / "summary.json"
    summary.write_text(summary.read_text().replace(before, after, 1))
    with pytest.raises(InputError, match="has lost"):
        open_result("out")


def test_arrays_with_a_damaged_directory_are_refused(here):
    arrays = shutil.copytree(STORED, here / "out") / "network.npz"
    content = bytearray(arrays.read_bytes())
    content[content.index(b"PK\x01\x02") + 10] = 77  # the method of compression
    arrays.write_bytes(content)
    with pytest.raises(InputError, match=r"network\.npz is cut short"):
        open_result("out")


@pytest.mark.parametrize("flag", ["--excel", "--html"])
def test_no_output_passes_for_an_archived_table(here, flag):
    assert main(["report", str(STORED), flag, "flows.zip"]) == 2
    assert not list(here.iterdir())


def test_a_page_in_the_way_is_refused_before_the_sweep(here):
    (here / "report.html").write_text("mine")
    with pytest.raises(InputError, match="may hold your edits"):
        tiebout.sweep("mobile-firms", over={"minimum": 0.3}, workers=1, out=here)
    assert [each.name for each in here.iterdir()] == ["report.html"]


# Interrupt a write at each of its file operations.

_OPERATIONS = {"open", "os.mkdir", "os.rename", "os.link", "os.remove", "os.rmdir", "os.chmod"}


def interrupted(write, folder, at, how):
    """Run `write` in a child, in which the file operation number `at` fails or is its last."""
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    count = itertools.count()

    def hook(event, args):
        is_write = event != "open" or args[2] & (os.O_WRONLY | os.O_RDWR)
        if event in _OPERATIONS and is_write and next(count) == at:
            if how == "kill":
                os._exit(9)
            raise OSError(errno.ENOSPC, "No space left on device")

    status = 1
    try:
        sys.addaudithook(hook)
        write(folder)
        status = 0 if next(count) <= at else 3  # 3: it got over the failure
    except InputError as error:
        status = 2 if "\n" not in str(error) else 1
    finally:
        os._exit(status)


@pytest.mark.slow
@posix
@pytest.mark.parametrize("how", ["kill", pytest.param("full disk", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "layout",
    [*(pytest.param(n, marks=pytest.mark.slow) for n in ("new", "existing")), "with subfolder"],
)
@pytest.mark.filterwarnings("ignore:The last save")
def test_a_save_interrupted_anywhere_leaves_the_old_result_or_the_new(here, old, new, how, layout):
    for at in itertools.count():
        (place := here / str(at)).mkdir()
        out = place / "out"
        if layout != "new":
            (old.save(out, report=False) / "mine.txt").write_text("keep me")
        if layout == "with subfolder":
            (out / "figures").mkdir()
        before = contents(place)
        status = interrupted(lambda folder: new.save(folder, report=False), out, at, how)
        assert status in (0, 2, 3, 9)
        if status == 2:
            assert contents(place) == before
        try:
            opened = open_result(out)
            assert is_same(opened, new) or (status in (2, 9) and is_same(opened, old))
        except InputError:
            assert layout == "new"
        assert is_same(open_result(new.save(out, report=False)), new)
        assert layout == "new" or (out / "mine.txt").read_text() == "keep me"
        assert not (out / ".tiebout-earlier").exists()
        if status == 0:
            break
    assert at > 5


@posix
def test_the_old_result_outlives_two_killed_saves_in_a_row(here, old, new):
    out = old.save(here / "out", report=False)
    for _ in range(2):
        if not (child := os.fork()):
            sys.addaudithook(
                lambda event, args: (
                    event == "os.rename" and "new/summary" in str(args[0]) and os._exit(9)
                )
            )
            new.save(out, report=False)
            os._exit(0)
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
    with pytest.warns(tiebout.TieboutWarning, match="the result from before it"):
        assert is_same(open_result(out), old)


@posix
@pytest.mark.slow
@pytest.mark.parametrize("how", ["kill", "full disk"])
@pytest.mark.parametrize("name", ["", "new", "new.xlsx"])
def test_an_export_interrupted_anywhere_is_whole_or_refused(here, how, name):
    dataset = read_dataset("tariffs", small_data("tariffs"))
    for at in itertools.count():
        (place := here / str(at)).mkdir()
        status = interrupted(dataset.export, place / name, at, how)
        assert status in (0, 2, 3, 9)
        assert status != 2 or not contents(place)
        try:
            assert read_dataset("tariffs", place / name).hash == dataset.hash
        except InputError:
            assert status in (2, 9)
        if status == 0:
            break


@posix
@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "nash mobile-firms --out a/b",
        "sweep mobile-firms --min 0.3,0.4 --workers 1 --out a",
        "report out --excel a.xlsx",
        "report out --figures a",
        "data export state-taxes a",
        "data export state-taxes a.xlsx",
    ],
)
def test_a_full_disk_is_one_line_and_leaves_nothing(here, new, line):
    new.save("out", report=False)
    before = contents(here)
    code = """
        import resource, signal, sys, matplotlib.figure, tiebout.cli
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (700, 700))
        sys.exit(tiebout.cli.main())
    """
    quiet = ["--quiet"] if "--out" in line else []
    command = [sys.executable, "-B", "-c", textwrap.dedent(code), *line.split(), *quiet]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    assert contents(here) == before


NAMES = [
    "=1+1",
    "+49",
    "-x",
    "@a",
    "'s-Hertogenbosch",
    "'=b",
    "''c",
    "#1 East",
    "NA",
    "007",
    "Łódź",
]


@pytest.mark.parametrize("target", ["folder", "book.xlsx"])
def test_text_stays_text_and_survives_the_trip_back(here, target):
    table = pd.DataFrame({"region": NAMES, "name": NAMES[::-1], "population": 1, "productivity": 1})
    dataset = read_dataset("mobile-firms", {"regions": table})
    again = tiebout.load("mobile-firms", dataset.export(target))
    assert again.data["regions"].reset_index()[["region", "name"]].equals(table[["region", "name"]])
    result = again.solve(changes={"tax": 0.2})
    result.tables["wide"] = pd.DataFrame([range(len(NAMES))], columns=NAMES)
    assert list(open_result(result.save("out", report=False)).tables["wide"]) == NAMES
    result.to_excel("tables.xlsx")
    for policy in ("out/regions.csv", "tables.xlsx"):
        assert (again.solve(policy).table["tax"] == 0.2).all()
    for file in here.rglob("*.csv"):
        cells = pd.read_csv(file, header=None, dtype=str, na_filter=False).stack()
        words = cells[pd.to_numeric(cells, errors="coerce").isna() | (cells == "+49")]
        assert not words.str.match("[=+@-]").any()


def test_saving_needs_nothing_that_windows_lacks(here, old, new, monkeypatch):
    def unsupported(*args, **kwargs):
        raise NotImplementedError

    monkeypatch.setattr(pathlib.Path, "is_mount", unsupported)
    monkeypatch.setattr(os, "link", unsupported)
    for result in (old, new):
        assert is_same(open_result(result.save("out", report=False)), result)

    def locked(source, target, replace=os.replace):
        if os.path.basename(target) == "regions.csv" and "new" in pathlib.Path(source).parts:
            raise PermissionError(errno.EACCES, "In use by another process")
        replace(source, target)

    (here / "out" / "figures").mkdir()
    monkeypatch.setattr(os, "replace", locked)
    with pytest.raises(InputError, match="Close it"):
        old.save("out", report=False)
    assert is_same(open_result("out"), new)


def test_everything_prints_on_a_cp1252_console(monkeypatch):
    table = pd.DataFrame({"region": ["Łódź", "東京"], "population": [1, 2], "productivity": 1})
    study = tiebout.load("mobile-firms", {"regions": table})
    result, model = study.network(), tiebout.Model("θ")
    model.condition(x := model.variable("λ"), x == 1)
    console = io.TextIOWrapper(io.BytesIO(), encoding="cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    print(model, x, study, study.data, study.game, result, result.solution, result.network)
    print(tiebout.Constraint("θ", x <= 1, players=["東京"]), study.constraints("tax['東京'] <= 1"))
    shown = console.buffer.getvalue().decode("cp1252")
    assert "lambda  _|_  lambda == 1" in shown
    assert "Lódz" in shown
