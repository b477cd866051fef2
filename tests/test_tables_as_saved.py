"""Tables as people save them give the clean file's numbers, or a message."""

import datetime
import gzip
import subprocess
import sys

import numpy as np
import openpyxl
import pytest
from table_jobs import Job, refusal

from pfgd_cli import InputError
from pfgd_cli.formats.cells.delimited import read_numeric

PROBLEM = "table: {file: t.csv, names: id}\nbounds: {lower: {column: v}}"
CLEAN = "id,v,note\n007,1234.5,a\nNA,-0.25,b\nZoë,3,c\n"
EXPECTED = {"007": 1234.5, "NA": -0.25, "Zoë": 3}
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": "id;v;note\n007;1.234,5;a\nNA;-0,25;b\nZoë;3;c",
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "title": "Report, as of May,\nid,export 17\n,,\n" + CLEAN,
    "empty rows": "\n" + CLEAN.replace("a\n", "a\n,,\n\n   \n") + ",,\n\n",
    "spaces and case": ' ID , V ,Note\n007 , "1,234.5", a\n NA,\u00a0−0.25 ,b\nZoë,3,c\n',
    "accounting": 'id,v,note\n007,"$1,234.50",a\nNA,(0.25),b\nZoë,3.0E+00,c\n',
    "percent": "id,v,note\n007,123450%,a\nNA,-25 %,b\nZoë,300%,c\n",
    "quotes": CLEAN.replace(",a", ',"two\nlines, ""quoted"""').replace(",b", ',5" disk'),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "short line": CLEAN.replace(",b", ""),
    "totals and notes": CLEAN + "Total,1237.25,\n\nSource: the office\n",
    "code fence": f"```csv\n{CLEAN}```\n",
}


def values(job):
    return dict(zip(job.names, job.data.lower, strict=True))


@pytest.mark.parametrize("form", SAVED)
def test_a_saved_table_reads_as_the_clean_one(tmp_path, form):
    assert values(Job(tmp_path, PROBLEM, t=SAVED[form])) == EXPECTED


@pytest.mark.parametrize("text", ["v\n1,5\n2,25\n", "V\nv,other\n1.5,a\n2.25,b\n"])
def test_a_lone_word_is_a_header_or_a_title(tmp_path, text):
    assert Job(tmp_path, "table: {file: t.csv}\ngamma: {column: v}", t=text).data.gamma.tolist() == [1.5, 2.25]


def test_one_column_with_decimal_commas_or_two_without(tmp_path):
    assert "if its commas are decimal marks" in refusal(tmp_path, "A: [[1], [1]]\nb: {file: b.csv}", b="1,5\n2,7")


def test_a_company_called_total_stays(tmp_path):
    assert values(Job(tmp_path, PROBLEM, t=CLEAN + "Total,5,d\n")) == EXPECTED | {"Total": 5}


@pytest.mark.parametrize(
    "text, option, value",
    [
        ('id,v\na,"1,234"', "", 1234),
        ("id,v\na,1.234", "", 1.234),
        ("id;v;u\na;1.234;0,5", "", 1234),
        ("id;v;u\na;1,234;0,5", "", 1.234),
        ("id;v;u\na;1.234;0.5", "", 1.234),
        ("id;v\na;1.234", ", decimal: comma", 1234),
        ("id;v\na;1.234", ", decimal: point", 1.234),
        ("id;v\na;12\u202f345,5", "", 12345.5),
        ('id,v\na,"12,34,567"', "", 1234567),
    ],
)
def test_the_decimal_mark_comes_from_the_evidence(tmp_path, text, option, value):
    assert values(Job(tmp_path, PROBLEM.replace("id}", f"id{option}}}"), t=text)) == {"a": value}


@pytest.mark.parametrize(
    "text, message",
    [
        ("id;v\na;1.234", "line 2: bounds.lower: column 'v': '1.234' may mean 1.234 or 1234; add `decimal: point`"),
        ("id\tv\na\t1,234", "'1,234' may mean 1234 or 1.234"),
        ("id;v\na;1,5\nb;2.5", "line 3: bounds.lower: column 'v': '2.5' and '1,5' (line 2) use different"),
        ("id,v\na,5%\nb,7", "'7' has no percent sign, though '5%' has one"),
        ("id,v\na,1\nb,2,5\nc,3", "line 3: table: has 3 cells, not 2"),
        ('id,v,n\na,1,"open\nb,2,x\nc,3,y', "line 2: table: a quotation mark opens here"),
        ('title\n\nid,v,n\na,1,"x\ny"\n\nb,2\nc,#DIV/0!,z', "line 8: bounds.lower: column 'v': '#DIV/0!' is not"),
        ("id,v\n,kg\na,1", "if this line holds units, remove it"),
        ("id,v\na,1\nb,NaN", "'NaN' is not a number"),
        ("id,v,v\na,1,2", "has 2 columns named 'v'"),
        ("id,v\n", "has no lines of data"),
        ("", "t.csv: table: is empty"),
        (bytes(range(256)), "is not text"),
        (b"PK\x03\x04cut short", "cannot be read as a workbook"),
    ],
)
def test_doubts_are_errors(tmp_path, text, message):
    assert message in refusal(tmp_path, PROBLEM, t=text)


KEYED = "table: {file: t.csv}\ngamma: {file: k.csv, key: k, column: v}"


@pytest.mark.parametrize(
    "ours, theirs",
    [
        (["North  East", "Zoë"], ["NORTH EAST", "Zoe\u0308"]),
        (["12", "1200"], ["12.0", "1.2e+03"]),
        (["a", "A"], ["a", "A"]),
        (["7", "007"], ["7", "007"]),
        (["2024-01-02", "2024-01-31"], ["02.01.2024", "31.01.2024"]),
        (["2024-01-02", "2024-01-31"], ["1/2/24", "1/31/24"]),
        (["2 Jan 2024", "31 Jan 2024"], ["2024/01/02 00:00:00", "2024/01/31 00:00:00"]),
        (["2024-01-02T13:00", "2024-01-02T01:00"], ["January 2, 2024 1:00 PM", "January 2, 2024 1:00 AM"]),
    ],
)
def test_spellings_of_a_key_match(tmp_path, ours, theirs):
    job = Job(tmp_path, KEYED, t="\n".join(["k", *ours]), k=f"k;v\n{theirs[1]};2\n{theirs[0]};1")
    assert job.data.gamma.tolist() == [1, 2]


def test_keys_that_may_not_match(tmp_path):
    assert "has no line for k '007'" in refusal(tmp_path, KEYED, t="k\n007", k="k,v\n7,1")
    assert "format the cells as dates" in refusal(tmp_path, KEYED, t="k\n2024-01-15", k="k,v\n45306,1")
    files = {"t": "k\n2024-01-02\n2024-02-01", "k": "k,v\n01/02/2024,1\n02/01/2024,2"}
    assert "add `dates: day_first`" in refusal(tmp_path, KEYED, **files)
    assert Job(tmp_path, KEYED[:-1] + ", dates: day_first}", **files).data.gamma.tolist() == [2, 1]


def test_a_default_does_not_hide_a_misspelled_key(tmp_path):
    job = Job(
        tmp_path, KEYED.replace("column: v", "column: v, default: 0"), t="k\nnorth\nsouth", k="k,v\nnorth,1\nsuoth,2"
    )
    assert "'suoth' matches nothing, and 'south' gets the default" in job.warnings[0]


@pytest.mark.parametrize(
    "option, target, rows",
    [
        ("", "1", {"g[north]": [1, 1, 1]}),
        ("", "{NORTH: 1}", {"g[north]": [1, 1, 1]}),
        ("", "{north: 1, North: 1}", {"g[North]": [1, 0, 0], "g[north]": [0, 1, 1]}),
        (", exact_keys: true", "1", {"g[North]": [1, 0, 0], "g[north]": [0, 1, 1]}),
    ],
)
def test_mixed_spellings_make_one_group_unless_told_apart(tmp_path, option, target, rows):
    problem = f"table: {{file: t.csv{option}}}\nconstraints: {{group_by: g, equals: {target}}}"
    job = Job(tmp_path, problem, t="g\nNorth\nnorth\nnorth\n")
    assert {name: row for name, (row, _, _) in job.rows.items()} == rows
    assert ["'North' is read as 'north'" in warning for warning in job.warnings] == [True] * (len(rows) == 1)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Data")
    day = datetime.datetime(2024, 1, 31)
    for row in [], [None, "Title"], [None, "id", "v"], [None, "007", 1.234], [None, 12, "2.5"], [None, day, 0.1 + 0.2]:
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    problem = PROBLEM.replace("t.csv", "t.xlsx, sheet: data")
    assert values(Job(tmp_path, problem)) == pytest.approx({"007": 1.234, "12": 2.5, "2024-01-31": 0.3})
    assert "has no sheet 'dta'; did you mean 'Data'?" in refusal(tmp_path, problem.replace("data", "dta"))
    sheet["C5"] = "#N/A"
    book.save(tmp_path / "t.xlsx")
    assert "t.xlsx, line 5: bounds.lower: column 'v'" in refusal(tmp_path, problem)


MATRIX = [[1.5, -2000], [0.25, 3]]


@pytest.mark.parametrize(
    "text, expected",
    [
        ("1.5,-2000\n0.25,3", MATRIX),
        ("# saved by a script\n  1.5e0   -2.0D+03\n  .25  3\n", MATRIX),
        ("1,5;-2.000\n0,25;3\n", MATRIX),
        ("1,5 -2000\n0,25 3\n", MATRIX),
        ('Made,2024\n\nfirst,second,\n1.5,"−2,000",\n,,\n25e-2,3,\n', MATRIX),
        ("b\n1,5\n-2000\n0,05\n", [[1.5], [-2000], [0.05]]),
        ("1,5\n2,7\n", [[1, 5], [2, 7]]),
        ("inf\n1\n", [[np.inf], [1]]),
    ],
)
def test_numeric_files(tmp_path, text, expected):
    (tmp_path / "A.csv").write_text(text, encoding="utf-16")
    assert read_numeric(tmp_path / "A.csv").tolist() == expected


@pytest.mark.parametrize(
    "text, line, cause",
    [
        ("1,2.5\n3,\n", 2, "column '2': the cell is empty"),
        ("1.5,2\n3,4,5\n6,7", 2, "has 3 cells, not 2"),
        ("#N/A\n2\n", 1, "'#N/A' is not a number"),
        (",u,v\np,1,2\nq,3,4", 2, "needs `column` or `labels: true`"),
    ],
)
def test_numeric_files_with_a_fault(tmp_path, text, line, cause):
    (tmp_path / "A.csv").write_text(text)
    with pytest.raises(InputError) as caught:
        read_numeric(tmp_path / "A.csv")
    assert caught.value.line == line and cause in caught.value.cause


def test_a_small_job_does_not_import_pandas(tmp_path):
    Job(tmp_path, PROBLEM + "\nconstraints: {group_by: note, equals: {A: 1, b: 1, c: 1}}", t=SAVED["accounting"])
    script = "import sys, pfgd_cli; pfgd_cli.load('problem.yaml'); sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 0
