# Synthetic jitter of a platform with pumps or rotors: broadband noise plus three lines. Every value is assumed.
shape: jitter
name: jitter with lines
amp: 0.06              # mrad rms on each axis
corner: 5              # Hz; the noise is flat below this, and falls as 1/f² above
freq: [47, 120, 183]   # Hz
line_share: 0.5        # of the power
duration: 10           # s, after which it repeats
seed: 0                # another gives a fresh record of the same kind
