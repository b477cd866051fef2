"""Files that hold one matrix of numbers: each is read whole, or is refused with its cause."""

import csv

import numpy as np
import pandas as pd
import pytest
from table_jobs import Job, refusal

from pfgd_cli import InputError
from pfgd_cli.io.tables.cells.column import Source
from pfgd_cli.io.tables.cells.matrix import read_matrix
from pfgd_cli.io.tables.cells.parquet import read_parquet

MATRIX = [[1.5, -2000], [0.25, 3]]


def read(text, **options):
    source = Source("A.csv")
    return read_matrix(text.encode("utf-16") if isinstance(text, str) else text, source, **options), source.warnings


@pytest.mark.parametrize(
    "text, expected",
    [
        ("1.5,-2000\n0.25,3", MATRIX),
        ("# saved by a script\n  1.5e0   -2.0D+03\n  .25  3\n", MATRIX),
        ("########\n## 2 rows\n#TODO check\n# 9,9\n1.5,-2000\n#####\n% half way\n0.25,3", MATRIX),
        ("#####\n# costs\n#####\n1.5\n2\n", [[1.5], [2]]),
        ("Made,2024\n\n1.5,-2000\n\n0.25,3", MATRIX),
        ("a,b\nTrue,FALSE\nfalse,true", [[1, 0], [0, 1]]),
        ("1.5 -2000\t\n0.25 3\t\n", MATRIX),
        ("1,5;-2.000\n0,25;3\n", MATRIX),
        ("1,5 -2000\n0,25 3\n", MATRIX),
        ('Made in 2024\n\nfirst,second,\n1.5,"−2,000",\n\n25e-2,3,\n,,', MATRIX),
        ("Costs\n1,2\n2,7\n", [[1, 2], [2, 7]]),
        ("b\n1,5\n-2000\n0,05\n", [[1.5], [-2000], [0.05]]),
        ("x1\n1\n2", [[1], [2]]),
        ("PM2.5\n1\n2", [[1], [2]]),
        ("1,5\n2,7\n", [[1, 5], [2, 7]]),
        ("inf\n1\n", [[np.inf], [1]]),
    ],
)
def test_plain_numbers(text, expected):
    found, warnings = read(text)
    assert (found.values.tolist(), found.row_names, warnings) == (expected, None, [])


@pytest.mark.parametrize(
    "text, rows, columns",
    [
        ('"","V1","V2"\n"1",1.5,-2000\n"2",0.25,3\n', "12", ["V1", "V2"]),
        ('"";"V1";"V2"\n"1";1,5;-2000\n"2";0,25;3\n', "12", ["V1", "V2"]),
        ('"a b" "c"\n"1" 1.5 -2000\n"2" 0.25 3\n', "12", ["a b", "c"]),
        ('"a","b"\n"p",1.5,-2000\n"q",0.25,3\n', "pq", ["a", "b"]),
        (",0,1\n0,1.5,-2000\n1,0.25,3\n", "01", ["0", "1"]),
        ("\t0\t1\n7\t1.5\t-2000\n4\t0.25\t3\n", "74", ["0", "1"]),
        ("Unnamed: 0,a,b\n0,1.5,-2000\n1,0.25,3\n", "01", ["a", "b"]),
        ("id,a,b\np,1.5,-2000\nq,0.25,3\n", "pq", ["a", "b"]),
        (",2023,2024\np,1.5,-2000\nq,0.25,3\n", "pq", ["2023", "2024"]),
    ],
)
def test_the_row_names_of_r_and_pandas_are_no_column(text, rows, columns):
    found, warnings = read(text)
    assert (found.values.tolist(), found.row_names, found.column_names, warnings) == (MATRIX, list(rows), columns, [])


@pytest.mark.parametrize("index, rows", [(None, None), (["p", "q"], ["p", "q"]), ([7, 4], ["7", "4"])])
def test_a_frame_in_parquet(index, rows):
    data = pd.DataFrame(MATRIX, index and np.array(index), ["a", "b"]).to_parquet(index=index and True)
    found, _ = read(read_parquet(data))
    assert (found.values.tolist(), found.row_names, found.column_names) == (MATRIX, rows, ["a", "b"])


LABELLED = {"A": ",p,q\nr,1,2\ns,3,4", "b": ",0\ns,6\nr,5", "c": '"","x"\n"q",8\n"p",7', "Q": ",q,p\nq,2,1\np,1,3"}


def test_saved_labels_name_the_problem_and_are_matched(tmp_path):
    problem = "A: {file: A.csv}\nb: {file: b.csv}\ngamma: {file: c.csv}\nf: {type: quadratic_form, Q: {file: Q.csv}}\n"
    job = Job(tmp_path, problem, **LABELLED)
    assert (job.names, job.rows) == (["p", "q"], {"r": ([1, 2], 5, 5), "s": ([3, 4], 6, 6)})
    assert (job.data.gamma.tolist(), job.keys["f"]["Q"].tolist(), job.warnings) == ([7, 8], [[3, 1], [1, 2]], [])
    job = Job(tmp_path, problem + "variable_names: [q, p]")
    assert (job.rows["r"][0], job.data.gamma.tolist()) == ([2, 1], [8, 7])
    assert "no label for variable 'z'; 'q' matches nothing" in refusal(tmp_path, problem + "variable_names: [p, z]")
    assert "no label for variable 'y'" in refusal(tmp_path, problem + "variable_names: [y, z]")
    job = Job(tmp_path, "A: {file: A.csv, by_position: true}\nb: 0\nvariable_names: [y, z]")
    assert job.data.A.tolist() == [[1, 2], [3, 4]]
    job = Job(tmp_path, "A: {file: A.csv, transpose: true}\nb: {file: c.csv}")
    assert (job.names, job.rows) == (["r", "s"], {"p": ([1, 3], 7, 7), "q": ([2, 4], 8, 8)})


def test_made_up_labels_give_way_and_a_header_alone_is_heeded(tmp_path):
    problem = "A: {file: A.csv}\nb: 0\n"
    assert Job(tmp_path, problem, A='"","V1","V2"\n"1",1,2').names == ["V1", "V2"]
    job = Job(tmp_path, problem + "variable_names: [p, q]")
    assert (job.names, job.warnings) == (["p", "q"], [])
    assert Job(tmp_path, problem, A=",0,1\n0,1,2").names is None
    assert Job(tmp_path, problem, A="q,p\n1,2").names == ["q", "p"]
    assert Job(tmp_path, problem + "variable_names: [p, q]").data.A.tolist() == [[2, 1]]


def test_an_empty_last_column_is_refused_unless_the_problem_shows_that_there_is_none(tmp_path):
    problem = "A: {file: A.csv}\nb: {file: b.csv}\n"
    assert "A.csv: A: the last column is empty" in refusal(tmp_path, problem, A="1.5,-2000,\n0.25,3,", b="1,\n2,")
    assert Job(tmp_path, problem + "gamma: [1, 1]").data.A.tolist() == MATRIX
    assert "the last column is empty" in refusal(tmp_path, problem + "gamma: [1, 1, 1]")


@pytest.mark.parametrize("first", [[0, 1], [2023, 2024], [1, 2]])
def test_a_first_line_that_may_be_a_header(tmp_path, first):
    text = f"{first[0]},{first[1]}\n1.5,-2000\n0.25,3"
    for b in "0", "[1, 2]":
        message = refusal(tmp_path, f"A: {{file: A.csv}}\nb: {b}", A=text)
        assert "A.csv, line 1: A: this line may be numbers or a header" in message
    for problem in "A: {file: A.csv}\nb: [1, 2, 3]", "A: {file: A.csv, header: false}\nb: 0":
        assert Job(tmp_path, problem).data.A.tolist() == [first, *MATRIX]
    assert Job(tmp_path, "A: {file: A.csv, header: true}\nb: 0").data.A.tolist() == MATRIX


def test_a_list_that_starts_with_zero_needs_its_length_from_elsewhere(tmp_path):
    assert "may be numbers or a header" in refusal(tmp_path, "gamma: {file: c.csv}", c="0\n6\n1")
    assert Job(tmp_path, "gamma: {file: c.csv}\nA: [[1, 1, 1]]\nb: 1").data.gamma.tolist() == [0, 6, 1]


@pytest.mark.parametrize("text", ["id,a\n7,1\n4,2\n9,3", "year,a\n2021,1\n2022,2\n2023,3"])
def test_a_first_column_that_may_name_the_rows(tmp_path, text):
    assert "may hold numbers or the rows' names" in refusal(tmp_path, "A: {file: A.csv}\nb: 0", A=text)
    assert Job(tmp_path, "A: {file: A.csv, labels: true}\nb: 0").data.A.tolist() == [[1], [2], [3]]
    assert Job(tmp_path, "A: {file: A.csv, except: []}\nb: 0").data.A.shape == (3, 2)


def test_a_title_with_a_number_names_nothing(tmp_path):
    assert Job(tmp_path, "A: {file: A.csv}\nb: 0", A="Year,2024\n\n1.5,2").names is None


def test_a_header_in_a_comment_counts_if_it_holds_names(tmp_path):
    problem = "variable_names: [p, q]\ngamma: {file: c.csv}"
    assert Job(tmp_path, problem, c="# q,p\n1,2").data.gamma.tolist() == [2, 1]
    assert Job(tmp_path, problem, c="# unit costs\n1 2").data.gamma.tolist() == [1, 2]


def test_labels_are_matched_before_constraints_add_their_rows(tmp_path):
    problem = "table: {file: t.csv, names: id}\nA: {file: A.csv}\nb: {file: b.csv}\n"
    problem += "constraints: {name: c, coefficients: {column: w}, equals: 0}"
    job = Job(tmp_path, problem, t="id,w\nq,10\np,20", **LABELLED)
    assert job.rows == {"r": ([2, 1], 5, 5), "s": ([4, 3], 6, 6), "c": ([10, 20], 0, 0)}


def test_a_matrix_keeps_a_row_called_total_unless_it_is_a_sum(tmp_path):
    problem = "A: {file: A.csv}\nb: 0"
    assert Job(tmp_path, problem, A=",p,q\nr,1,2\ns,3,4\ntotal,1,1").problem.shape == (3, 2)
    assert "'Total' may be data" in refusal(tmp_path, problem, A=",p,q,Total\nr,1,2,3\ns,3,4,7\nTotal,4,6,10")
    assert Job(tmp_path, problem.replace("}", ", totals: skip}")).data.A.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    "text, line, cause",
    [
        ("1,2.5\n3,\n", 2, "column '2': the cell is empty"),
        (",2.5\n3,4\n", 1, "column '1': the cell is empty"),
        ("1.5,2\n3,4,5\n6,7", 2, "has 3 cells, not 2"),
        ("a,b,c\n1,2,\n3,4,\n", 2, "the last column, 'c', is empty"),
        ("#N/A\n2\n", 1, "'#N/A' is not a number"),
        ("1 2\n#N/A 3\n4 5", 2, "'#N/A' is not a number"),
        ("1|2\n#WERT!|3\n4|5", 2, "'#WERT!' is not a number"),
        ("1.5,2\n########,3\n4,5", 2, "'########' is not a number"),
        ("####,####\n4,5", 1, "'####' is not a number"),
        ("1.5\n########\n4", 2, "'########' is not a number"),
        ("O.13\n2\n3", 1, "'O.13' is not a number"),
        ("12x\n2\n3", 1, "'12x' is not a number"),
        ("x0.13,1\n\n2,3\n\n4,5", 1, "'x0.13' is not a number"),
        ("abc,1\n2,3\n4,5", 1, "'abc' is not a number"),
        ("1.5,-2000\n,\n0.25,3", 2, "may be a missing value"),
        ("1.5\t2\n\t\n0.25\t3", 2, "may be a missing value"),
        ("y\n1\n\n3", 3, "may be a missing value"),
        ('y\n""\n1\n3', 2, "may be a missing value"),
        ("a,,c\n1.5,-2000,1\n0.25,3,1", None, "column 2 has no header"),
        ("1.5,-2000\n#.5,1\n0.25,3", 2, "may start a comment or a line of data"),
        (",a,b\np,1.5,-2000\n% change,5,1\nq,0.25,3", 3, "may start a comment or a line of data"),
        ("a,b\nkg,m\n1.5,2", 2, "this line or the one above it may be the header"),
        (",v\np,1.5\nq,2.5\n3.5", 1, "is not a number"),
        ("a,b,c\n1.5,-2000\n0.25,3", 1, "has 3 cells above 2 columns"),
    ],
)
def test_a_fault(text, line, cause):
    with pytest.raises(InputError) as caught:
        read(text)
    assert caught.value.line == line and cause in caught.value.cause


def test_a_title_may_be_longer_than_the_csv_modules_limit():
    limit = csv.field_size_limit()
    line = ",".join(["0.5"] * 1000)
    found, _ = read(f"{'x' * 2 * limit}\n\n{line}\n{line}\n")
    assert found.values.shape == (2, 1000) and csv.field_size_limit() == limit
