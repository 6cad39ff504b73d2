# A voice-coil mirror, with its driver in current mode and its own servo off.
# The values are examples: put in your own. pcie1810.yaml explains every field.

rate: 10000                 # Hz; or leave it out, and give `commission --rate auto`
latency: 0.00005            # s from a reading until the next command takes effect

command:
  channels: [0, 1]
  range: [-10, 10]          # card volts
  gain: 1                   # the driver takes them as they are, so no piezo's current is worked out
  bits: 16

sensor:
  channels: [0, 1]
  range: [-10, 10]          # card volts
  angles: [-25, 25]
  unit: mrad
  bits: 16

# limits:
#   slew: 20000             # V/s at the driver's input, if its supply limits how fast the current can change
