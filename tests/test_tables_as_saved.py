"""Tables as people save them give the clean file's numbers, or a message."""

import bz2
import datetime
import gzip
import json
import subprocess
import sys
import textwrap

import numpy as np
import odfdo
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pytest
import xlsxwriter
import xlwt
from table_jobs import Job, refusal

from pfgd_cli.io.problems.problem_file import ProblemFile

PROBLEM = "table: {file: t.csv, names: id}\nbounds: {lower: {column: v}}"
UNNAMED = PROBLEM.replace(", names: id", "")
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
    "Python's csv on Windows": CLEAN.replace("\n", "\r\r\n"),
    "totals and notes": CLEAN + "Total,1237.25,\n\nSource: the office\n",
    "code fence": f"```csv\n{CLEAN}```\n",
}


def with_key(text):
    return PROBLEM.replace("id}", f"id, {text}}}")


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


@pytest.mark.parametrize(
    "lines", ["Total,5", "Total 2024,1237.25", "ALL,1237.25", "North total,1237.25\nz,1", "Subtotal,1237\nz,1"]
)
def test_a_line_that_may_be_a_total_needs_a_word(tmp_path, lines):
    text = CLEAN + "".join(f"{line},x\n" for line in lines.split("\n"))
    name, value = lines.split("\n")[0].split(",")
    assert f"t.csv, line 5: table: the line {name!r} may be data, or a total" in refusal(tmp_path, PROBLEM, t=text)
    kept, skipped = (values(Job(tmp_path, with_key(f"totals: {word}"))) for word in ("keep", "skip"))
    assert kept == skipped | {name: float(value)} and name not in skipped and skipped.items() >= EXPECTED.items()


def test_a_name_with_the_word_total_is_data_if_it_cannot_be_a_sum(tmp_path):
    assert values(Job(tmp_path, PROBLEM, t=CLEAN + "Total fat,5,d\n")) == EXPECTED | {"Total fat": 5}


def test_a_ticker_called_all_is_data_unless_it_adds_up(tmp_path):
    assert values(Job(tmp_path, PROBLEM, t="id,v\nAIG,1.5\nAFL,2.5\nALL,4.7")) == {"AIG": 1.5, "AFL": 2.5, "ALL": 4.7}


def test_a_sum_without_a_name(tmp_path):
    assert "line 4: table: the line '' may be" in refusal(tmp_path, UNNAMED, t="id,v\na,2\nb,5\n,7")


def test_a_second_header_line_needs_a_word(tmp_path):
    text = CLEAN.replace("note\n", "note\nUnit name,Output (MW),Remark\n")
    assert "line 2: table: this line may be data, or labels" in refusal(tmp_path, PROBLEM, t=text)
    assert values(Job(tmp_path, with_key("header_lines: 2"))) == EXPECTED
    assert "'Output (MW)' is not a number" in refusal(tmp_path, with_key("header_lines: 1"))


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
        ('title\n\nid,v,n\na,1,"x\ny"\n\nb,2,\nc,#DIV/0!,z', "line 8: bounds.lower: column 'v': '#DIV/0!' is not"),
        ("id,v\n,kg\na,1", "if this line holds units or labels, remove it"),
        ("id,v\na,1\nb,NaN", "'NaN' is not a number"),
        ("id,v\n1,1,5\n2,2,5", "line 2: table: has 3 cells, not 2"),
        ("id,v\na,1,5\nb,2,5", "line 2: table: has 3 cells, not 2"),
        ("id,v\ncd,1\nab,tbd\nef,2", "'tbd' is not a number"),
        ("id,v\na,5%\nb,0.5", "'0.5' has no percent sign"),
        ("id,v\na,$1\nb,2\nc,€3", "line 4: bounds.lower: column 'v': '€3' and '$1' are in different units"),
        ("id,v,n\na,1,2\nb,3\nc,4,5", "line 3: table: has 2 of 3 cells"),
        ("id,v,n\na,1,2\nb,3\nc,4,5\nNote: made up", "line 3: table: has 2 of 3 cells"),
        ('id,v,n\na,1,"x\nb,2,y\nc,3,5"\nd,4,z', "line 2: table: a quoted cell starts here"),
        ("id,v\na,1\nid,v\nb,2", "line 3: table: this line repeats the header"),
        ("a,1\nid,v\nb,2", "line 1: table: this line above the header may be a title or data"),
        ("id,v\nSan Jose,1\n\nNew York,", "line 4: table: 'New York' may be a note, or a name"),
        ("id\na\n\nb", "line 3: table: this empty line may be a missing value"),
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
    problem = KEYED.replace("column: v", "column: v, default: 0")
    message = refusal(tmp_path, problem, t="k\nnorth\nsouth", k="k,v\nnorth,1\nsuoth,2")
    assert "k.csv, line 3: gamma: column 'k': 'suoth' matches nothing, and 'south' would get the default" in message
    assert Job(tmp_path, problem.replace("default", "unmatched: skip, default")).data.gamma.tolist() == [1, 0]
    targets = "table: {file: t.csv}\nconstraints: {group_by: k, upper: {suoth: 0, default: 5}}"
    assert "'suoth' matches nothing" in refusal(tmp_path, targets)


def test_the_key_of_a_line_that_a_term_does_not_pick_is_no_misspelling(tmp_path):
    problem = (
        "table: {file: t.csv}\nf: {type: abs, variables: [0, 1], weight: {file: k.csv, key: k, column: v, default: 3}}"
    )
    assert Job(tmp_path, problem, t="k\na\nb\nc", k="k,v\na,1\nc,2").keys["f"]["weight"].tolist() == [1, 3]


@pytest.mark.parametrize(
    "option, target, rows",
    [
        (", exact_keys: false", "1", {"g[north]": [1, 1, 1]}),
        ("", "{NORTH: 1}", {"g[north]": [1, 1, 1]}),
        ("", "{north: 1, North: 1}", {"g[North]": [1, 0, 0], "g[north]": [0, 1, 1]}),
        (", exact_keys: true", "1", {"g[North]": [1, 0, 0], "g[north]": [0, 1, 1]}),
    ],
)
def test_the_problem_says_whether_mixed_spellings_make_one_group(tmp_path, option, target, rows):
    problem = f"table: {{file: t.csv{option}}}\nconstraints: {{group_by: g, equals: {target}}}"
    job = Job(tmp_path, problem, t="g\nNorth\nnorth\nnorth\n")
    assert {name: row for name, (row, _, _) in job.rows.items()} == rows


@pytest.mark.parametrize("use", ["group_by: g, equals: 1", "where: {g: '1.1'}, equals: 1"])
def test_mixed_spellings_that_nothing_settles(tmp_path, use):
    message = refusal(tmp_path, f"table: {{file: t.csv}}\nconstraints: {{{use}}}", t="g\n1.1\n1.10\n1.2")
    assert "t.csv, line 3: column 'g': '1.10' and '1.1' may be two keys or one; say `exact_keys" in message


def test_two_spellings_do_not_share_a_line_of_another_file_unasked(tmp_path):
    assert "may be two keys or one" in refusal(tmp_path, KEYED, t="k\naB\nAb", k="k,v\naB,1")
    assert Job(tmp_path, KEYED, t="k\nZoë\nZoe\u0308", k="k,v\nZoë,1").data.gamma.tolist() == [1, 1]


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
        (SAVED["total on top"], "line 2: the line 'Total:' holds the totals"),
        (CLEAN + "Source: the office", "line 5: 'Source: the office' is read as a note"),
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
    assert job.data.row_lower.tolist() == [3, 4]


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
    assert "column 'nested': '[1]' is not a number" in refusal(tmp_path, problem.replace("column: v", "column: nested"))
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


def by_odfdo(path, rows, change):
    document = odfdo.Document("spreadsheet")
    table = document.body.tables[0]
    table.clear()
    table.name = "data"
    table.set_values(rows)
    change(table)
    with path.open("wb") as file:
        document.save(file)


def as_libreoffice_does(path, cell):
    def mark(table):
        error = odfdo.Cell("", text=cell, formula="of:=1/0")
        error.set_attribute("calcext:value-type", "error")
        table.set_cell("B3", error)

    by_odfdo(path, [["id", "v"], ["a", 1], ["b"]], mark)


def merged_by_xlsxwriter(path, rows):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.merge_range("A1:C1", "")
        sheet.merge_range("A3:A4", "")
        for i, row in enumerate(rows):
            sheet.write_row(i, 0, row)


def merged_by_xlwt(path, rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data", cell_overwrite_ok=True)
    sheet.merge(0, 0, 0, 2)
    sheet.merge(2, 3, 0, 0)
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    book.save(path)


def merged_by_odfdo(path, rows):
    by_odfdo(path, rows, lambda table: [table.set_span(area) for area in ("A1:C1", "A3:A4")])


@pytest.mark.parametrize("write", [merged_by_xlsxwriter, merged_by_xlwt, merged_by_odfdo])
def test_a_merged_cell_stands_in_each_of_its_lines(tmp_path, write):
    rows = [["Plan"], ["g", "id", "v"], ["north", "a", 1.234], [None, "b", "0,5"], ["south", "c", True]]
    write(tmp_path / "t.xlsx", rows)
    job = Job(tmp_path, PROBLEM.replace(".csv", ".xlsx") + "\nconstraints: {group_by: g, equals: 9}")
    assert values(job) == {"a": 1.234, "b": 0.5, "c": 1}
    assert job.rows == {"g[north]": ([1, 1, 0], 9, 9), "g[south]": ([0, 0, 1], 9, 9)}


def test_of_several_sheets_only_one_may_have_the_columns(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for year in 2023, 2024:
        sheet = book.create_sheet(str(year))
        sheet.append(["id", "v"])
        sheet.append(["a", year])
        book.save(tmp_path / f"{year}.xlsx")
    assert values(Job(tmp_path, PROBLEM.replace("t.csv", "2023.xlsx"))) == {"a": 2023}
    assert "on the sheet '2023' or '2024'" in refusal(tmp_path, PROBLEM.replace("t.csv", "2024.xlsx"))


@pytest.mark.parametrize("name", ["t.xlsx", "t.csv"])
def test_hours_that_drift_by_milliseconds_match(tmp_path, name):
    hours = pd.DataFrame({"k": pd.to_datetime(["2024-03-01 00:59:59.997", "2024-03-01 01:59:59.994"])})
    (hours.to_csv if name == "t.csv" else hours.to_excel)(tmp_path / name, index=False)
    job = Job(tmp_path, KEYED.replace("t.csv", name), k="k,v\n2024-03-01 02:00,2\n2024-03-01 01:00,1")
    assert job.data.gamma.tolist() == [1, 2]


def test_a_folder_of_parquet_parts(tmp_path):
    for part in 2, 10:
        (folder := tmp_path / "t" / f"id=p%20{part}").mkdir(parents=True)
        pyarrow.parquet.write_table(pa.table({"v": [part]}), folder / "part.parquet")
    (tmp_path / "t" / "_SUCCESS").touch()
    job = Job(tmp_path, PROBLEM.replace("t.csv", "t"))
    assert list(values(job).items()) == [("p 2", 2), ("p 10", 10)] and len(job.loaded.inputs) == 3
    pyarrow.parquet.write_table(pa.table({"w": [1]}), folder / "later.parquet")
    assert "has other columns" in refusal(tmp_path, PROBLEM.replace("t.csv", "t"))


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


@pytest.mark.parametrize(
    "content",
    ["Москва,1".encode("cp1251"), "Αθήνα,1".encode("cp1253"), "Zürich,1\n".encode() + "Zürich,2".encode("cp1252")],
)
def test_another_script_or_a_mix_of_encodings_is_refused(tmp_path, content):
    assert "name its encoding" in refusal(tmp_path, PROBLEM, t=b"id,v\n" + content)


@pytest.mark.parametrize("foot", ["Average,3", "Mean:,2.5", "All,2.5", "Total,9\nAvg.,3", "mean,3\nstd,2.6\nmax,6"])
def test_means_below_the_data(tmp_path, foot):
    text = f"id,v\na,1\nb,2\nc,6\n{foot}\n"
    assert "`totals: keep` or `totals: skip`" in refusal(tmp_path, PROBLEM, t=text)
    assert values(Job(tmp_path, with_key("totals: skip"), t=text)) == {"a": 1, "b": 2, "c": 6}


@pytest.mark.parametrize("last", ["Average,7,x", "Max,6,x", "d,3,average"])
def test_a_line_that_is_no_mean_is_data(tmp_path, last):
    assert len(Job(tmp_path, PROBLEM, t=f"id,v,grade\na,1,good\nb,2,average\nc,6,poor\n{last}\n").names) == 4


def test_each_reading_has_the_warnings_of_its_own_files(tmp_path):
    problem = PROBLEM + "\nconstraints: {name: c, group_by: note, shares: {a: 0.5, b: 0.25, c: 0.25}}"
    Job(tmp_path, problem, t=CLEAN, summed=SAVED["total on top"], windows=SAVED["Windows"])
    file = ProblemFile(tmp_path / "problem.yaml")
    rounded = "constraints.c.shares={a: 0.33, b: 0.33, c: 0.33}"
    settings = ["table.file=summed.csv", "table.file=windows.csv", rounded, "gamma=1"] * 2
    for setting in [*settings, *sorted(settings)]:
        assert file.read([setting]).warnings == ProblemFile(tmp_path / "problem.yaml").read([setting]).warnings
        assert len(file.read([setting]).warnings) == (setting != "gamma=1")


@pytest.mark.parametrize(
    "text",
    [
        "id,v\nAverage,3\na,1\nb,2\nc,6",
        "id,v\na,1\nb,2\nx Average,1.5\nc,6\ny Average,6\nGrand Average,3",
        "id,v\na,1\nb,2\nc,6\n" + pd.Series([1, 2, 6]).describe().to_csv(header=False),
    ],
)
def test_means_above_and_between_the_data(tmp_path, text):
    assert "`totals: keep` or `totals: skip`" in refusal(tmp_path, PROBLEM, t=text)
    assert values(Job(tmp_path, with_key("totals: skip"), t=text)) == {"a": 1, "b": 2, "c": 6}


@pytest.mark.parametrize("reference", ["{file: t.csv}", "{file: t.csv, except: []}"])
@pytest.mark.parametrize("text", [",Unnamed: 0,x\n0,0,1.5\n1,1,4", '"","X","x"\n"1",1,1.5\n"2",2,4'])
def test_row_numbers_that_were_saved_twice_are_no_variable(tmp_path, reference, text):
    assert "column 2 has no header of its own" in refusal(tmp_path, f"A: {reference}\nb: 1", t=text)


@pytest.mark.parametrize("text", ["k,t,x\na,1,1.5\na,2,4", "k,t,x\na,2020,1.5\nb,2021,4"])
def test_a_second_level_of_an_index_is_no_variable(tmp_path, text):
    assert "a second part of the rows' names" in refusal(tmp_path, "A: {file: t.csv}\nb: 1", t=text)


def test_a_labelled_matrix_that_was_saved_twice(tmp_path):
    assert "old row numbers" in refusal(tmp_path, "A: {file: t.csv, labels: true}\nb: 1", t=",Unnamed: 0,x\n0,0,1.5")
