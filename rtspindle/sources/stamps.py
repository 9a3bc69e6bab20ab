"""What a stream's timestamps are like, live or in a file."""

import numpy as np
from numpy.typing import NDArray


def is_bunched(stamps_s: NDArray[np.float64], rate_hz: float) -> NDArray[np.bool_]:
    """Which samples have the next one's timestamp, or nearly: a packet was stamped as it was unpacked."""
    with np.errstate(invalid="ignore"):
        return np.append(np.abs(stamps_s[1:] - stamps_s[:-1]) < 0.25 / rate_hz, False)
