# Synthetic jitter with no vibration lines, like a telescope's tip and tilt. Every value is assumed.
shape: jitter
name: broadband jitter
amp: 0.06       # mrad rms on each axis
corner: 5       # Hz; flat below this, and falling as 1/f² above
duration: 10    # s, after which it repeats
