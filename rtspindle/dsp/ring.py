"""A ring buffer of the newest internal samples."""

from rtspindle.dsp.compiling import Record, kernel, record

LENGTH = 1024  # a power of two, so that wrapping is a mask
RING = record(values=("f8", LENGTH), count="i8")


@kernel
def append(ring: Record, value: float) -> None:
    ring.values[ring.count & (LENGTH - 1)] = value
    ring.count += 1


@kernel
def ago(ring: Record, samples: int) -> float:
    """The value that many samples before the newest."""
    return ring.values[(ring.count - 1 - samples) & (LENGTH - 1)]
