"""Files that hold one matrix of numbers: each is read whole, or with a word about what was left out."""

import numpy as np
import pandas as pd
import pytest
from table_jobs import Job, refusal

from pfgd_cli import InputError
from pfgd_cli.formats.cells.column import Source
from pfgd_cli.formats.cells.numeric import read_numeric

MATRIX = [[1.5, -2000], [0.25, 3]]


def read(text, **options):
    source = Source("A.csv")
    return read_numeric(text if isinstance(text, bytes) else text.encode("utf-16"), source, **options), source.warnings


@pytest.mark.parametrize(
    "text, expected",
    [
        ("1.5,-2000\n0.25,3", MATRIX),
        ("# saved by a script\n  1.5e0   -2.0D+03\n  .25  3\n", MATRIX),
        ("########\n## 2 rows\n#TODO check\n# 9,9\n1.5,-2000\n#####\n% half way\n0.25,3", MATRIX),
        ("#####\n# costs\n#####\n1.5\n2\n", [[1.5], [2]]),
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
        (",2023,2024\np,1.5,-2000\nq,0.25,3\n", "pq", ["2023", "2024"]),
    ],
)
def test_the_row_names_of_r_and_pandas_are_no_column(text, rows, columns):
    found, warnings = read(text)
    assert (found.values.tolist(), found.row_names, found.column_names, warnings) == (MATRIX, list(rows), columns, [])


@pytest.mark.parametrize("index, rows", [(None, None), (["p", "q"], ["p", "q"]), ([7, 4], ["7", "4"])])
def test_a_frame_in_parquet(index, rows):
    found, _ = read(pd.DataFrame(MATRIX, index and np.array(index), ["a", "b"]).to_parquet(index=index and True))
    assert (found.values.tolist(), found.row_names, found.column_names) == (MATRIX, rows, ["a", "b"])


LABELLED = {"A": ",p,q\nr,1,2\ns,3,4", "b": ",0\ns,6\nr,5", "c": '"","x"\n"q",8\n"p",7', "Q": ",q,p\nq,2,1\np,1,3"}


def test_saved_labels_name_the_problem_and_are_matched(tmp_path):
    problem = "A: {file: A.csv}\nb: {file: b.csv}\ngamma: {file: c.csv}\nf: {type: quadratic_form, Q: {file: Q.csv}}\n"
    job = Job(tmp_path, problem, **LABELLED)
    assert (job.names, job.rows) == (["p", "q"], {"r": ([1, 2], 5, 5), "s": ([3, 4], 6, 6)})
    assert (job.data.gamma.tolist(), job.keys["f"]["Q"].tolist(), job.warnings) == ([7, 8], [[3, 1], [1, 2]], [])
    job = Job(tmp_path, problem + "variable_names: [q, p]")
    assert (job.rows["r"][0], job.data.gamma.tolist()) == ([2, 1], [8, 7])
    assert "'q' stands in the place of 'z'" in refusal(tmp_path, problem + "variable_names: [p, z]")
    assert "taken in their order" in Job(tmp_path, problem + "variable_names: [y, z]").warnings[0]
    job = Job(tmp_path, "A: {file: A.csv, transpose: true}\nb: {file: c.csv}")
    assert (job.names, job.rows) == (["r", "s"], {"p": ([1, 3], 7, 7), "q": ([2, 4], 8, 8)})


def test_made_up_labels_give_way_and_a_header_alone_names_nothing(tmp_path):
    problem = "A: {file: A.csv}\nb: 0\n"
    assert Job(tmp_path, problem, A='"","V1","V2"\n"1",1,2').names == ["V1", "V2"]
    job = Job(tmp_path, problem + "variable_names: [p, q]")
    assert (job.names, job.warnings) == (["p", "q"], [])
    assert Job(tmp_path, problem, A=",0,1\n0,1,2").names is None
    assert Job(tmp_path, problem, A="q,p\n1,2").names is None
    assert Job(tmp_path, problem + "variable_names: [p, q]").data.A.tolist() == [[2, 1]]


def test_an_empty_last_column_is_refused_unless_the_problem_shows_that_there_is_none(tmp_path):
    problem = "A: {file: A.csv}\nb: {file: b.csv}\n"
    assert "A.csv: the last column is empty" in refusal(tmp_path, problem, A="1.5,-2000,\n0.25,3,", b="1,\n2,")
    assert Job(tmp_path, problem + "gamma: [1, 1]").data.A.tolist() == MATRIX
    assert "gamma" in refusal(tmp_path, problem + "gamma: [1, 1, 1]")


def test_a_first_line_that_may_number_the_columns():
    text = "0,1\n1.5,-2000\n0.25,3"
    for header, expected, doubts in (None, [[0, 1], *MATRIX], 1), (False, [[0, 1], *MATRIX], 0), (True, MATRIX, 0):
        found, warnings = read(text, header=header)
        assert found.values.tolist() == expected and ["`header: true`" in one for one in warnings] == [True] * doubts
    assert read(",2023,2024\n1,1.5,-2000\n2,0.25,3", header=True)[0].values.tolist() == MATRIX
    assert read("a,b\n1.5,-2000\n0.25,3", header=True)[0].values.tolist() == MATRIX


@pytest.mark.parametrize(
    "text, words",
    [
        ("Made,2024\n\n1.5,-2000\n0.25,3", "line 1: this line is read as a title"),
        ("1.5,-2000\n,\n0.25,3", "line 2: this line has only empty cells"),
        ("a,\n1.5,-2000\n0.25,3", "column 2 has no header"),
        ("1.5,-2000\n#.5,1\n0.25,3", "line 2: this line looks like data"),
        (",a,b\np,1.5,-2000\n% change,5,1\nq,0.25,3", "line 3: this line looks like data"),
        ("a,b,c\n1.5,-2000\n0.25,3", "line 1: this line has 3 cells"),
    ],
)
def test_what_is_left_out_is_told(text, words):
    found, (warning,) = read(text)
    assert found.values.tolist() == MATRIX and words in warning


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
        ("id,u,v\np,1,2\nq,3,4", 2, "needs `column` or `labels: true`"),
    ],
)
def test_a_fault(text, line, cause):
    with pytest.raises(InputError) as caught:
        read(text)
    assert caught.value.line == line and cause in caught.value.cause
