"""Units and small arithmetic."""

GIGABYTE = 1e9  # Derived: bytes.
KILOMETRE = 1e3  # Derived: metres.
TINY = 1e-30  # Chosen: keeps a denominator or a logarithm from zero, and is still a normal float32.
MAD_TO_SIGMA = 1.4826  # Derived: 1 / Φ⁻¹(3/4), a Gaussian's standard deviation over its median absolute deviation.


def bytes_in_words(count: float) -> str:
    """To three figures, in the unit that suits."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"


def ceil_div(numerator: int, denominator: int) -> int:
    """Whole-number division that rounds up."""
    return -(-numerator // denominator)


def round_up(value: int, step: int) -> int:
    """The first multiple of `step` from `value` on."""
    return step * ceil_div(value, step)
