"""Units and small arithmetic."""

GIGABYTE = 1e9
KILOMETRE = 1e3
TINY = 1e-30  # Keeps a denominator or a logarithm from zero, and is still a normal float32.
MAD_TO_SIGMA = 1.4826  # Derived: a Gaussian's standard deviation is 1 / Φ⁻¹(3/4) of its median absolute deviation.


def bytes_in_words(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"


def ceil_div(numerator: int, denominator: int) -> int:
    return -(-numerator // denominator)


def round_up(value: int, step: int) -> int:
    return step * ceil_div(value, step)
