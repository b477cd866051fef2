"""Tables as people save them give the clean file's numbers, or a message."""

import bz2
import datetime
import gzip
import json
import subprocess
import sys
import textwrap
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest
import xlsxwriter
import xlwt
from table_jobs import Job, refusal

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
    "bzip2": bz2.compress(CLEAN.encode()),
    "UTF-32": CLEAN.encode("utf-32"),
    "DOS": CLEAN.encode("cp1252") + b"\x1a",
    "R's write.table": '"id" "v" "note"\n"1" "007" 1234.5 "a b"\n"2" "NA" -0.25 "b"\n"3" "Zoë" 3 "c"\n',
    "R's short header": "id,v,note\n1,007,1234.5,a\n2,NA,-0.25,b\n3,Zoë,3,c\n",
    "labels": "id,v,n\nUnit name,Output (MW),Count\n007,1234.5,1\nNA,-0.25,2\nZoë,3,3\n",
    "total on top": CLEAN.replace("note\n", "note\nTotal:,1237.25,\n"),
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
        ("id,v\n,kg\na,1", "if this line holds units or labels, remove it"),
        ("id,v\na,1\nb,NaN", "'NaN' is not a number"),
        ("id,v\n1,1,5\n2,2,5", "line 2: table: has 3 cells, not 2"),
        ("id,v\na,1,5\nb,2,5", "line 2: table: has 3 cells, not 2"),
        ("id,v\nab,tbd\ncd,1\nef,2", "'tbd' is not a number"),
        ("id,v\na,1\nb,NA", "line 3: bounds.lower: column 'v': the number is missing (NA); `default`"),
        ('"id,v\na,1', "line 1: table: a quotation mark opens here"),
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


CAPPED = "table: {file: t.csv, names: id}\nbounds: {upper: {column: v, default: null}}"


@pytest.mark.parametrize("missing", ["", "NA", ".", "#NULL!"])
def test_a_missing_number_takes_the_default(tmp_path, missing):
    assert Job(tmp_path, CAPPED, t=f"id,v\na,{missing}\nb,2").data.upper.tolist() == [np.inf, 2]


@pytest.mark.parametrize(
    "text, words",
    [
        ("id,v\na,1\nb\nc,3", "line 3: has 1 of 2 cells"),
        ('id,v,n\na,1,"x\nb,2,y\nc,3,5"\nd,4,z', "line 2: a quoted cell starts here"),
        (SAVED["labels"], "line 2: this line is read as labels"),
        (SAVED["total on top"], "line 2: this line holds the totals"),
        (SAVED["R's short header"], "one cell short"),
        (SAVED["Windows"], "read as Windows-1252; if names look wrong, name its encoding"),
    ],
)
def test_nothing_is_left_out_or_guessed_in_silence(tmp_path, text, words):
    (warning,) = Job(tmp_path, CAPPED, t=text).warnings
    assert words in warning


@pytest.mark.parametrize("encoding, name", [("cp1250", "Łódź"), ("1251", "Москва"), ("shift_jis", "東京")])
def test_a_named_encoding(tmp_path, encoding, name):
    job = Job(tmp_path, PROBLEM.replace("id}", f"id, encoding: {encoding}}}"), t=f"id,v\n{name},1".encode(encoding))
    assert (job.names, job.warnings) == ([name], [])


@pytest.mark.parametrize(
    "encoding, words", [("klingon", "no text encoding"), ("zlib", "no text"), ("utf8", "not text")]
)
def test_a_wrong_encoding(tmp_path, encoding, words):
    assert words in refusal(tmp_path, PROBLEM.replace("id}", f"id, encoding: {encoding}}}"), t=SAVED["Windows"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("name", ["é", "€", "½", "§¶", "Ærø"])
def test_a_short_table_is_enough_to_tell_its_encoding(tmp_path, name, encoding):
    assert Job(tmp_path, PROBLEM, t=f"BMI,id,v\n1,{name},1\n".encode(encoding)).names == [name]


def test_targets_under_a_line_of_labels(tmp_path):
    problem = "table: {file: t.csv}\nconstraints: {group_by: g, equals: {file: k.csv, key: g, column: n}}"
    job = Job(tmp_path, problem, t="g\na\nb", k='"g","n",\n"Area","Estimate!!Total",\n"a","3",\n"b","4",')
    assert job.data.row_lower.tolist() == [3, 4] and "line 2: this line is read as labels" in job.warnings[0]


def test_where_beside_any_file(tmp_path):
    problem = """
        table: {file: t.csv, names: id, where: {year: 2024}}
        f: {type: quadratic_form, Q: {file: q.csv, labels: true, where: {year: 2024}}}
        constraints: {group_by: id, upper: {file: k.csv, key: id, column: n, where: {year: 2024}}}"""
    files = {
        "t": "id,year\na,2023\na,2024\nb,2024\nc,2023",
        "q": "year,id,b,a\n2023,a,0,9\n2023,b,9,0\n2024,b,3,1\n2024,a,1,2",
        "k": "year,id,n\n2023,Total,1\n2023,a,1\n2024,Total,12\n2024,a,5\n2024,b,7",
    }
    job = Job(tmp_path, textwrap.dedent(problem), **files)
    assert (job.names, job.data.row_upper.tolist()) == (["a", "b"], [5, 7])
    assert job.keys["f"]["Q"].tolist() == [[2, 1], [1, 3]]
    assert "has year '2025'" in refusal(tmp_path, "table: {file: t.csv, where: {year: 2025}}")


def test_parquet(tmp_path):
    columns = {
        "id": pa.array(["007", "NA", "Zoë"]).dictionary_encode(),
        "day": [datetime.datetime(2024, 1, day) for day in (2, 2, 3)],
        "v": [0.1 + 0.2, None, float("nan")],
        "nested": [[1], [2], []],
    }
    pyarrow.parquet.write_table(pa.table(columns), tmp_path / "t.parquet")
    problem = CAPPED.replace(".csv", ".parquet")
    job = Job(tmp_path, problem + "\nconstraints: {group_by: day, equals: 0}")
    assert (job.names, job.data.upper.tolist()) == (list(EXPECTED), [0.1 + 0.2, np.inf, np.inf])
    assert list(job.rows) == ["day[2024-01-02]", "day[2024-01-03]"]
    assert "column 'nested' cannot be read" in refusal(tmp_path, problem.replace("column: v", "column: nested"))
    (tmp_path / "t.parquet").write_bytes((tmp_path / "t.parquet").read_bytes()[:-20])
    assert "cannot be read as Parquet" in refusal(tmp_path, problem)


def by_openpyxl(path, cell):
    book = openpyxl.Workbook()
    for row in ["id", "v"], ["a", 1.234], ["b", cell]:
        book.active.append(row)
    book.save(path)


def by_xlsxwriter(path, cell, *value):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_column("A1", ["id", "a", "b"])
        sheet.write_column("B1", ["v", 1.234])
        sheet.write_formula("B3", cell, None, *value)


def by_xlwt(path, cell):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, j, value in (0, 0, "id"), (0, 1, "v"), (1, 0, "a"), (1, 1, 1), (2, 0, "b"):
        sheet.write(i, j, value)
    sheet.row(2).set_cell_error(1, cell)
    book.save(path)


def as_libreoffice_does(path, cell):
    def row(*cells):
        return "<table:table-row>" + "".join(cells) + "</table:table-row>"

    word = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'.format
    error = word(cell).replace(">", ' table:formula="of:=1/0" office:string-value="" calcext:value-type="error">', 1)
    spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text", "calcext"))
    rows = row(word("id"), word("v")) + row(word("a"), word(1)) + row(word("b"), error)
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr("content.xml", f'<office:x {spaces}><table:table table:name="s">{rows}</table:table></office:x>')


@pytest.mark.parametrize(
    "write, cell, words",
    [
        (by_openpyxl, "#DIV/0!", "'#DIV/0!' is not a number"),
        (by_openpyxl, "=B2*2", "the formula was never computed"),
        (by_xlsxwriter, "=B2*2", "the formula was never computed"),
        (by_xlwt, "#REF!", "'#REF!' is not a number"),
        (as_libreoffice_does, "#DIV/0!", "'#DIV/0!' is not a number"),
    ],
)
def test_a_cell_without_a_value_does_not_lift_a_cap(tmp_path, write, cell, words):
    write(tmp_path / "t.xlsx", cell)
    message = refusal(tmp_path, CAPPED.replace(".csv", ".xlsx"))
    assert "t.xlsx, line 3" in message and f"column 'v': {words}" in message


def test_a_workbook_keeps_its_computed_values_under_any_decimal_mark(tmp_path):
    by_xlsxwriter(tmp_path / "t.xlsx", "=B2*2", 2.468)
    assert Job(tmp_path, CAPPED.replace(".csv", ".xlsx, decimal: comma")).data.upper.tolist() == [1.234, 2.468]


@pytest.mark.parametrize("name", ["-", "/dev/stdin"])
def test_a_table_from_a_pipe_serves_several_references(tmp_path, name):
    problem = PROBLEM + "\nf: {type: linear, weight: {file: t.csv, key: id, column: v, decimal: point}}"
    (tmp_path / "p.yaml").write_text(problem.replace("t.csv", f'"{name}"'))
    command = [sys.executable, "-m", "pfgd_cli", "solve", "p.yaml", "--json", "--no-save"]
    ran = subprocess.run(command, cwd=tmp_path, input=b"id,v\na,2\nb,3\n", capture_output=True)
    assert json.loads(ran.stdout)["objective"] == pytest.approx(13, rel=1e-5)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress])
def test_a_small_file_that_unpacks_to_gigabytes(tmp_path, pack):
    assert "the limit for its size" in refusal(tmp_path, PROBLEM, t=pack(b"\n" * 10**7) * 200)


def test_a_small_job_does_not_import_pandas(tmp_path):
    Job(tmp_path, PROBLEM + "\nconstraints: {group_by: note, equals: {A: 1, b: 1, c: 1}}", t=SAVED["accounting"])
    script = "import sys, pfgd_cli; pfgd_cli.load('problem.yaml'); sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 0
