import numpy as np
import pytest

from cssense.outputs.digits import csv_lines


@pytest.mark.parametrize("count", [3, 5000])
@pytest.mark.parametrize("largest", [1, 6, 18])
def test_the_text_is_what_python_would_write(count, largest):
    random = np.random.default_rng(1)
    values = random.standard_normal(count) * 10 ** random.uniform(-8, largest, count)
    values[::7], slots = np.nan, np.r_[0, 10_000, 10**12 + np.arange(count - 2)]
    columns = (slots, 0), (values, 6), (np.broadcast_to(0.25, count), 3), (slots % 2, 0)
    expected = "".join(f"{slot},{value:.6f},0.250,{slot % 2}\n" for slot, value in zip(slots, values, strict=True))
    assert csv_lines(columns).decode() == expected.replace("nan", "")
