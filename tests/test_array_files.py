"""Arrays from the files of other programs, and problems in HDF5."""

import gzip

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from problem_texts import data, loaded, refusal
from same_problem import dense

from pfgd_cli import InputError, load
from pfgd_cli.model.problem import data_of

M = np.array([[1.5, 0, -2], [0, 4, 5]])
BANNER = "%%MatrixMarket matrix "


def matrix_in(folder, reference):
    return dense(data(folder, f"A: {{{reference}}}\nb: 0").A)


def sparse_group(parent, name, matrix, attributes=None, **changes):
    group = parent.create_group(name)
    group.attrs.update(attributes or {"format": matrix.format, "shape": matrix.shape})
    for part in ("data", "indices", "indptr"):
        group[part] = changes.get(part, getattr(matrix, part))


def test_hdf5_dense_sparse_and_anndata(tmp_path):
    with h5py.File(tmp_path / "d.h5", "w") as file:
        file["in/dense"], file["At"] = M.astype(">f4"), M.T
        sparse_group(file, "csc", sp.csc_array(M))
        sparse_group(file, "csr", sp.csr_array(M), {"format": np.bytes_("csr"), "shape": M.shape})
        sparse_group(file, "X", sp.csr_array(M), {"encoding-type": "csr_matrix", "shape": M.shape})
    for dataset in ("/in/dense", "csc", "csr", "X", "At, transpose: true"):
        assert (matrix_in(tmp_path, f"file: d.h5, dataset: {dataset}") == M).all()
    assert "did you mean '/in/dense'" in refusal(tmp_path, "A: {file: d.h5, dataset: dense}").cause
    assert "/At, /X" in refusal(tmp_path, "A: {file: d.h5}").cause


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"indices": [0, 1, 0, 2]}, "not an index below 2"),
        ({"indices": [0, -1, 0, 1]}, "holds -1"),
        ({"indices": [0, 0.5, 0, 1]}, "whole numbers"),
        ({"indptr": [0, 3, 2, 4]}, "never decrease"),
        ({"indptr": [1, 2, 3, 5]}, "start at 0"),
        ({"indptr": [0, 1, 2, 10**9]}, "ends at"),
        ({"indptr": [0, 2, 4]}, "needs 4"),
        ({"data": np.ones(4, complex)}, "complex"),
    ],
)
def test_a_broken_sparse_matrix_never_reaches_scipy(tmp_path, changes, words):
    matrix = sp.csc_array(M)
    with h5py.File(tmp_path / "d.h5", "w") as file:
        sparse_group(file, "A", matrix, **changes)
    parts = {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr} | changes
    np.savez(tmp_path / "d.npz", format="csc", shape=M.shape, **parts)
    for name in ("d.h5", "d.npz"):
        error = refusal(tmp_path, f"b: 0\nA: {{file: {name}}}")
        assert words in error.cause and name in error.cause and (error.key, error.line) == (("A",), 2)


@pytest.mark.parametrize("layout", ["csc", "csr", "coo", "bsr", "dia"])
def test_scipy_npz(tmp_path, layout):
    sp.save_npz(tmp_path / "A.npz", sp.coo_array(M).asformat(layout))
    assert (matrix_in(tmp_path, "file: A.npz") == M).all()


def test_numpy_files_and_the_list_of_inputs(tmp_path):
    (tmp_path / "in").mkdir()
    np.savez(tmp_path / "in" / "d.npz", A=M, b=[1, 2], names=["p", "q", "r"])
    np.save(tmp_path / "g.npy", [0.5, 1, 2])
    (tmp_path / "g.npy.gz").write_bytes(gzip.compress((tmp_path / "g.npy").read_bytes()))
    (tmp_path / "rows.txt").write_text("007\r\nNA\r\n")
    text = r"""
        A: {file: in/d.npz, dataset: A}
        b: {file: in\d.npz, dataset: b}
        gamma: {file: g.npy.gz}
        variable_names: {file: in/d.npz, dataset: names}
        row_names: {file: rows.txt}"""
    result = loaded(tmp_path, text)
    found = data_of(result.problem)
    assert (found.A == M).all() and found.row_upper.tolist() == [1, 2] and found.gamma.tolist() == [0.5, 1, 2]
    assert (found.variables.names, found.rows.names) == (["p", "q", "r"], ["007", "NA"])
    assert [path.name for path in result.inputs] == ["p.yaml", "d.npz", "g.npy.gz", "rows.txt"]


def test_a_pickle_is_not_loaded(tmp_path):
    np.save(tmp_path / "A.npy", np.array([{}], object))
    assert "pickle" in refusal(tmp_path, "A: {file: A.npy}").cause


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}])
def test_matlab(tmp_path, options):
    scipy.io.savemat(tmp_path / "d.mat", {"A": M, "S": sp.csc_array(M), "g": 0.5, "z": 1j, "t": "text"}, **options)
    assert (matrix_in(tmp_path, "file: d.mat, dataset: A") == M).all()
    text = "A: {file: d.mat, dataset: S}\nb: 0\ngamma: {file: d.mat, dataset: %s}"
    found = data(tmp_path, text % "g")
    assert (dense(found.A) == M).all() and found.gamma == 0.5
    assert "complex" in refusal(tmp_path, text % "z").cause
    assert "found text" in refusal(tmp_path, text % "t").cause


def test_matlab_struct_and_cell_of_names(tmp_path):
    scipy.io.savemat(tmp_path / "d.mat", {"P": {"A": M, "rows": np.array(["up", "down"], object)}})
    found = data(tmp_path, "A: {file: d.mat, dataset: P.A}\nb: 0\nrow_names: {file: d.mat, dataset: P/rows}")
    assert (found.A == M).all() and found.rows.names == ["up", "down"]


def test_matlab_73_stores_matrices_transposed(tmp_path):
    matrix = sp.csc_array(M)
    with h5py.File(tmp_path / "d.mat", "w", userblock_size=512) as file:
        file["A"], file["t"] = M.T, np.array([[104], [105]], np.uint16)
        file["S/data"], file["S/ir"], file["S/jc"] = matrix.data, matrix.indices, matrix.indptr.astype(np.uint64)
        file["S"].attrs["MATLAB_sparse"] = np.uint64(2)
        for name, kind in (("A", "double"), ("S", "double"), ("t", "char")):
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    for name in "AS":
        assert (matrix_in(tmp_path, f"file: d.mat, dataset: {name}") == M).all()
    assert "char" in refusal(tmp_path, "A: {file: d.mat, dataset: t}").cause


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (BANNER + "coordinate real general\n% a\n\n2 2 2\n1 2 +1.5D1\n% b\n\n2 1 −2e+0", [[0, 15], [-2, 0]]),
        (BANNER + "coordinate pattern symmetric\r\n2 2 2\r\n1 1\r\n2 1\r\n", [[1, 1], [1, 0]]),
        (BANNER + "coordinate integer skew-symmetric\n2 2 1\n2 1 3\n", [[0, -3], [3, 0]]),
        (BANNER.upper() + "ARRAY REAL GENERAL\n2 2\n1\n2\n3\n4\n", [[1, 3], [2, 4]]),
        ("\ufeff" + BANNER + "array real symmetric\n2 2\n1\n2\n3\n", [[1, 2], [2, 3]]),
        (BANNER + "array real skew-symmetric\n2 2\n2\n", [[0, -2], [2, 0]]),
        ("%%MatrixMarket vector coordinate real general\n2 1\n2 7\n", [[0], [7]]),
        ("%%MatrixMarket vector array real general\n2\n6\n7\n", [[6], [7]]),
    ],
)
def test_matrix_market(tmp_path, text, expected):
    (tmp_path / "A.mtx.gz").write_bytes(gzip.compress(text.encode()))
    assert matrix_in(tmp_path, "file: A.mtx.gz").tolist() == expected


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("coordinate real general\n2 2 1\n1 1 1,5", "line 3: expected a number with a decimal point, found '1,5'"),
        ("coordinate real general\n2 2 1\n1 1 50%", "found '50%'"),
        ("coordinate real general\n2 2 1\n1 1.5 7", "line 3: the row and the column"),
        ("coordinate pattern general\n2 2 1\n1 1.5", "whole numbers"),
        ("coordinate real skew-symmetric\n2 2 1\n1 1 7", "diagonal"),
        pytest.param(f"coordinate real general\n2 2 1\n{'9' * 5000} 1 7", "A.mtx", id="long index"),
        ("coordinate real general\n2 2 1\n1 1 1 5", "line 3: expected 3 numbers"),
        ("coordinate real general\n2 2 9999999999999\n1 1 1", "but 1 follow"),
        ("coordinate real general\n% note\n2 2 1\n3 1 1", "Line 4"),
        ("coordinate real symmetric\n2 2 2\n2 1 1\n1 2 1", "one triangle"),
        ("coordinate complex general\n2 2 1\n1 1 1 5", "complex"),
        ("coordinate real general\n9999999999 2 1\n1 1 1", "below 2^31"),
        ("array real general\n99999 99999\n1", "but 1 follow"),
    ],
)
def test_wrong_matrix_market(tmp_path, text, words):
    (tmp_path / "A.mtx").write_text(BANNER + text)
    assert words in refusal(tmp_path, "A: {file: A.mtx}").cause


@pytest.mark.parametrize("name", ["A.h5", "A.mat", "A.npy", "A.npz", "A.mtx"])
def test_a_damaged_file_is_named(tmp_path, name):
    (tmp_path / name).write_text("not what it claims")
    assert name in refusal(tmp_path, f"A: {{file: {name}}}").cause


def test_inline_sparse_with_parts_from_files(tmp_path):
    (tmp_path / "v.txt").write_text("5\n6\n")
    inline = "shape: [3, 2], rows: [0, 2], columns: [1, 0], values: {file: v.txt}, transpose: true"
    assert matrix_in(tmp_path, inline).tolist() == [[0, 0, 6], [5, 0, 0]]


@pytest.fixture
def problem_h5(tmp_path):
    with h5py.File(tmp_path / "p.h5", "w") as file:
        sparse_group(file, "A", sp.csr_array(M))
        file["b"], file["sense"], file["variable_names"] = [1, 2], "maximize", np.array([b"a", b"010", b"c"])
        file.attrs["gamma"] = [0.25]
        for i in range(11):
            file.create_group(f"f/{i}").attrs.update({"type": np.bytes_("linear"), "weight": i})
        file["f/10/variables"] = ["010"]
    return tmp_path / "p.h5"


def test_hdf5_problem(problem_h5):
    found = data_of(load(problem_h5))
    assert (dense(found.A) == M).all() and (found.sign, found.gamma) == (-1, 0.25)
    assert [-float(term.weight) for _, term in found.terms] == list(range(11))
    assert found.terms[10][0] == slice(1, 2)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda file: file.attrs.create("format_version", 3), "format_version: is 3"),
        (lambda file: file.attrs.create("b", 2), "b: is repeated"),
        (lambda file: file.move("f/3", "f/30"), "f: the members of a list"),
        (lambda file: file.update({"f/0/loop": file["f"]}), "nested"),
        (lambda file: file.update({"bounds": h5py.SoftLink("/gone")}), "bounds: is a link"),
        (
            lambda file: file.create_dataset("bounds/lower", (10**14,), float, chunks=(10,), fillvalue=0),
            "bounds.lower: .* never written",
        ),
    ],
)
def test_wrong_hdf5_problem(problem_h5, change, words):
    with h5py.File(problem_h5, "a") as file:
        change(file)
    with pytest.raises(InputError, match=f"p.h5: .*{words}"):
        load(problem_h5)
