import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sarproc.kernels import lanes
from sarproc.kernels.fft import Fft, fast_length


@pytest.mark.parametrize("library", ["builtin", "scipy"])
@pytest.mark.parametrize("length", [16, 32, 48, 80, 240, 1024, 6912, 8000, 25_920])
def test_against_numpy(length, library):
    source = np.random.default_rng(length).standard_normal((2, length, 32), np.float32)
    target, values = np.empty_like(source), lanes.to_complex(source).astype(complex)
    Fft(length, library).forward(source, target)
    np.testing.assert_allclose(lanes.to_complex(target), np.fft.fft(values, axis=1), atol=3e-6 * np.sqrt(length))
    Fft(length, library).inverse(source, target)
    np.testing.assert_allclose(
        lanes.to_complex(target), np.fft.ifft(values, axis=1) * length, atol=3e-6 * np.sqrt(length)
    )


@given(st.integers(1, 200_000))
def test_fast_length(least):
    length = rest = fast_length(least)
    for prime in (2, 3, 5):
        while rest % prime == 0:
            rest //= prime
    assert rest == 1 and length % 16 == 0 and least <= length < 1.2 * least + 32


def test_wrong_shapes_are_refused():
    with pytest.raises(ValueError, match="fast length"):
        Fft(16 * 7)
    with pytest.raises(ValueError, match="do not fit"):
        Fft(16).forward(lanes.zeros(16, 32), lanes.zeros(32, 32))
