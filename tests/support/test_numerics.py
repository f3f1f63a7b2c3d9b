import numpy as np
import pytest
from gnuradio.phasenoise.support.numerics import neighbour_sums, serial_matmul


def noise(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)).view(complex)[..., 0]


@pytest.mark.parametrize("rows", [0, 1, 7, 1001])
@pytest.mark.parametrize("right", [(63, 1), (63, 129), (63, 0), (3, 63, 600)])
def test_serial_matmul_is_the_matrix_product(rows, right):
    left, right = noise(*right[:-2], rows, 63), noise(*right)
    np.testing.assert_allclose(serial_matmul(left, right), left @ right, atol=1e-10)


@pytest.mark.parametrize("reach", [0, 1, 7, 8, 9, 30])
@pytest.mark.parametrize("shape", [(2, 10), (2, 10, 3)])
def test_neighbour_sums_against_a_band_matrix(shape, reach):
    values, apart = noise(*shape), np.abs(np.arange(10) - np.arange(10)[:, None])
    expected = np.einsum("st,ft...->fs...", (apart > 0) & (apart <= reach), values)
    assert np.allclose(neighbour_sums(values, reach), expected)
