# An optical sensor closes the loop, and the mirror's own strain gauges are recorded beside it.
# The values are examples: put in your own. pcie1810.yaml explains every field.

rate: 5000                  # Hz; or leave it out, and give `commission --rate auto`
latency: 0.0001             # s from a reading until the next command takes effect

command:
  channels: [0, 1]
  range: [0, 10]            # card volts
  gain: 10                  # piezo volts per card volt
  bits: 16

sensor:
  channels: [0, 1]          # the optical sensor
  range: [-10, 10]          # card volts
  angles: [-1, 1]
  unit: mrad
  bits: 16

monitor:
  channels: [2, 3]          # the gauges, which a run keeps in volts as monitor_1 and monitor_2
  range: [0, 10]            # card volts; the sensor's, unless given
