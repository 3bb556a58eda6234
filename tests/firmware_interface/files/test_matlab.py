"""MATLAB's structs, and our reader against SciPy's on files that MATLAB wrote."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io.matlab
from scipy.io import loadmat, savemat

from core import InputError
from firmware_interface import FileDevice, RawBlock
from firmware_interface.files.matlab import read_mat

A, B = np.random.default_rng(0).normal(size=(2, 20))
TIMES = np.arange(20) * 1e-3
FROM_MATLAB = Path(scipy.io.matlab.__file__).parent / "tests" / "data"


def read(path):
    device = FileDevice(path)
    rate = device.open().sample_rate
    volts = RawBlock.join(list(device.blocks())).volts
    return [channel.name for channel in device.channels], rate, volts


def save_7_3(path, variables):
    def fill(group, fields):
        for name, value in fields.items():
            if isinstance(value, dict):
                fill(group.create_group(name), value)
            elif not isinstance(value, str):
                group[name] = np.atleast_2d(value)

    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file, variables)


@pytest.mark.parametrize("save", [savemat, save_7_3])
@pytest.mark.parametrize(
    ("variables", "names"),
    [
        ({"run": {"a": A, "b": B, "fs": 1000, "who": "me"}}, ["a", "b"]),
        ({"dt": 1e-3, "lab": {"run": {"a": A, "b": B}, "map": np.ones((2, 2, 30))}}, ["a", "b"]),
        ({"a": {"time": TIMES, "values": A}, "b": {"time": TIMES, "values": B}}, ["a", "b"]),
        ({"t": TIMES, "x": {"v": A}, "y": {"v": B}}, ["x.v", "y.v"]),
    ],
)
def test_the_fields_of_structs_are_channels(tmp_path, save, variables, names):
    save(tmp_path / "a.mat", variables)
    found, rate, volts = read(tmp_path / "a.mat")
    assert (found, rate) == (names, pytest.approx(1000))
    assert np.array_equal(volts, [A, B])


def test_a_cell_array_that_is_left_out_is_named(tmp_path):
    savemat(tmp_path / "5.mat", {"wave": np.array([A, B[1:]], object), "gains": [1.0, 2.0]})
    with h5py.File(tmp_path / "7.mat", "w") as file:
        file["#refs#/a"], file["gains"] = A, [1.0, 2.0]
        file["wave"] = np.array([file["#refs#/a"].ref], h5py.ref_dtype)
        file["wave"].attrs["MATLAB_class"] = "cell"
    for name in ("5.mat", "7.mat"):
        (note,) = FileDevice(tmp_path / name).open().notes
        assert "wave is left out" in note


def test_an_array_of_structs_gives_a_channel_each(tmp_path):
    signals = np.array([(A,), (B,)], [("values", object)])
    savemat(tmp_path / "5.mat", {"out": {"time": TIMES, "signals": signals}})
    with h5py.File(tmp_path / "7.mat", "w") as file:
        file["out/time"], file["#refs#/a"], file["#refs#/b"] = TIMES, A, B
        targets = [file["#refs#/a"].ref, file["#refs#/b"].ref]
        file.create_dataset("out/signals/values", data=targets, dtype=h5py.ref_dtype)
    for name in ("5.mat", "7.mat"):
        names, _, volts = read(tmp_path / name)
        assert names == ["signals(1)", "signals(2)"]
        assert np.array_equal(volts, [A, B])


@pytest.mark.parametrize("clocks", [({"t": TIMES}, {"t": 2 * TIMES}), ({"fs": 1}, {"fs": 2})])
def test_structs_with_different_time_bases_are_refused(tmp_path, clocks):
    savemat(tmp_path / "a.mat", {"x": {"a": A} | clocks[0], "y": {"b": B} | clocks[1]})
    with pytest.raises(InputError, match="differ"):
        read(tmp_path / "a.mat")


def test_the_function_workspace_is_no_channel(tmp_path):
    savemat(path := tmp_path / "a.mat", {"a": A, "WORK": np.zeros(999, "u1")})
    path.write_bytes(path.read_bytes().replace(b"\x01\0\x04\0WORK", b"\x01" + bytes(7)))
    assert "__function_workspace__" in loadmat(path)
    assert read(path)[0] == ["a"]


def test_files_from_matlab_give_the_same_numbers_as_in_scipy():
    paths = [path for path in FROM_MATLAB.glob("test*_[4-7].*.mat") if "hdf5" not in path.name]
    if not paths:
        pytest.skip("this SciPy came without its test files")
    compared = 0
    for path in paths:
        theirs = loadmat(path, simplify_cells=True, spmatrix=False)
        for variable in read_mat(path).variables:
            if len(variable.shape) == 2 and variable.length and "(" not in variable.full_name:
                expected = theirs
                for name in variable.place:
                    expected = expected[name]
                (ours,) = variable.pieces()
                ours = ours.T if variable.shape[0] >= variable.shape[1] else ours
                assert np.array_equal(ours.squeeze(), expected), path.name
                compared += 1
    assert compared > 30
