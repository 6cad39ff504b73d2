"""The mirror as equations: hysteresis, linear dynamics, sampling and reduction."""
