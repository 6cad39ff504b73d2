# Two mirrors and two detectors, which together hold the beam's position and its angle.
# The values are examples: put in your own. pcie1810.yaml explains every field.

rate: 5000                  # Hz; or leave it out, and give `commission --rate auto`
latency: 0.0001             # s from a reading until the next command takes effect

command:
  channels: [0, 1, 2, 3]    # x and y of the first mirror, then of the second
  range: [0, 10]            # card volts
  gain: 10                  # piezo volts per card volt
  bits: 16

sensor:
  channels: [0, 1, 2, 3]    # x and y of the near detector, then of the far one; the mixing is found, not given
  range: [-10, 10]          # card volts
  angles: [-2, 2]           # what the ends of that range stand for; or one pair per sensor
  unit: mm
  bits: 16
