"""How marked spindles become targets."""

import numpy as np

from rtspindle.events import WARNING_LEAD_S

EARLY_S = 0.1  # a model-labelled spindle's target begins this much sooner, which pays for firing early


def lead_windows(spindles: np.ndarray) -> np.ndarray:
    """When a warning of each spindle would be right."""
    return spindles[:, :1] - WARNING_LEAD_S[::-1]
