"""The order of slices whose names hold positions or counters."""

import numpy as np
import pytest

from napari_nlmeans import io


def folder_of(folder, pattern, numbers):
    for index, number in enumerate(numbers.split()):
        np.save(folder / f"{pattern.format(number)}.npy", np.full((4, 5), index))
    return folder


@pytest.mark.parametrize(
    ("pattern", "numbers"),
    [
        ("cell_z{}", "0.25 0.5 0.75"),
        ("cell_z{}", "0.0 0.5 1.0 1.5"),
        ("cell_z{}", "0 0.5 1 1.5 10"),
        ("cell_z{}", "0.1 0.2 1.1 1.2"),
        ("cell_z{}", "-15 -10 -5"),
        ("cell_z{}", "-1.5 -1.0 -0.5"),
        ("cell_z{}", "-10 -5 0 5"),
        ("cell_z{}", "-002 -001 +000 +001"),
        ("cell_z_{}", "-3 -2 -1"),
        ("cell_z={}um_60x", "-0,5 -0,25 0 0,25"),
        ("cell_{}um", "0p25 0p5 0p75 1p0"),
        ("2024-05-01_{}", "-0.50 -0.25 0.00 0.25"),
        ("{}", "-3 -2 -1"),
        ("cell_{}", "0.0 0.5 1.0 1.5"),
        # Here the hyphens and dots are separators.
        ("cell-{}", "5 10 15"),
        ("cell_z-{}", "1 2 3 10"),
        ("cell_z-{}", "0 5 10"),
        ("cell_z-{}", "005 010 015"),
        ("cell-z-{}", "5 10 15"),
        ("scan_1.{}", "8 9 10 11"),
        ("scan_1.2.840.{}", "5 25 100"),
    ],
)
def test_slices_are_in_order(tmp_path, pattern, numbers):
    assert io.is_dataset(folder_of(tmp_path, pattern, numbers))
    (record,) = io.read(tmp_path)
    assert record.axes == "ZYX"
    assert record.array[:, 0, 0].tolist() == list(range(len(numbers.split())))


def test_positions_and_counters_make_a_grid(tmp_path):
    (record,) = io.read(folder_of(tmp_path, "a_{}", "t9_z-0.5 t9_z0 t9_z0.25 t10_z-0.5 t10_z0 t10_z0.25"))
    assert (record.axes, record.array[..., 0, 0].tolist()) == ("TZYX", [[0, 1, 2], [3, 4, 5]])


@pytest.mark.parametrize("numbers", ["1 01 2", "0.5 0.50 1", "0 -0 1", "1.2.3 1.2 1"])
def test_two_names_for_one_position_are_refused(tmp_path, numbers):
    assert not io.is_dataset(folder_of(tmp_path, "z{}", numbers))
    with pytest.raises(io.FileError, match="not one numbered series"):
        io.read(tmp_path)
