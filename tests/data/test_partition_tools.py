"""The small tools under a large fit, against plain NumPy and pandas."""

import threading

import numpy as np
import pandas as pd
import pytest

import mortgagelab as ml
from mortgagelab.data.partitions.blocks import side_by_side
from mortgagelab.data.partitions.mapped import read_mapped, write_mapped
from mortgagelab.data.partitions.table import derive, gather, of_parquet, where


def test_mapped_arrays_come_back_as_they_were_and_an_edit_stays_in_memory(tmp_path):
    content = [np.arange(7, dtype=np.int8), np.linspace(0, 1, 5), np.zeros(0), np.eye(3, dtype=np.float32)]
    write_mapped(content, tmp_path / "part")
    read_mapped(tmp_path / "part")[1][:] = 9
    for found, array in zip(read_mapped(tmp_path / "part"), content, strict=True):
        np.testing.assert_array_equal(found, array, strict=True)


def test_blocks_side_by_side_keep_their_order_and_their_errors():
    later, home = threading.Event(), threading.current_thread()

    def work(block):
        if block == 1 and threading.current_thread() is not home:
            later.wait(60)
        elif block == 2:
            later.set()
        return 6 // (4 - block)

    assert list(side_by_side(work, range(4))) == [1, 2, 3, 6]
    with pytest.raises(ZeroDivisionError):
        list(side_by_side(work, range(9)))


def test_filters_on_partitions_nest(tmp_path):
    table = pd.DataFrame({"x": range(100), "id": [f"a{i}" for i in range(100)]})
    table.to_parquet(tmp_path / "rows.parquet", row_group_size=30)
    pieces = derive(of_parquet(tmp_path / "rows.parquet", rows=30), lambda piece: piece, "")
    found = where(where(pieces, lambda p: p.x % 2 == 0, ["x"]), lambda p: p.x % 3 == 0, ["x"], ["id"])
    assert gather(found).id.tolist() == table.id[::6].tolist()


@pytest.mark.parametrize("kind", ["float32", "int8", "int64", "Float64", "strided"])
def test_a_column_of_any_type_or_layout_gives_the_same_fit(kind):
    rng = np.random.default_rng(0)
    wide = np.c_[rng.integers(-5, 5, (3000, 2)), rng.random(3000) < 0.3].astype(float)
    plain = pd.DataFrame({name: wide[:, i].copy() for i, name in enumerate("aby")})
    other = pd.DataFrame(wide, columns=list("aby"), copy=False) if kind == "strided" else plain.astype(kind)
    np.testing.assert_allclose(ml.logit("y ~ a + b", other).params, ml.logit("y ~ a + b", plain).params, rtol=1e-12)
