"""The few sizes that several parts of the fit go by."""

TRANSIENT = 12  # samples around a move of the input, in which the outputs show most of the dynamics
SAMPLES_PER_UNKNOWN = 20  # at least
USUAL_ERROR = 0.03  # of an output's spread: hysteresis is unlikely to leave more, so a larger error has another cause
NOISE_ALLOWANCE = 1.3  # the noise's power in a short stretch, or a narrow band, is known only this well
