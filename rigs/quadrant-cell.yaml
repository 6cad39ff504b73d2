# A quadrant cell or a position detector that gives its two differences and their sum, undivided.
# The values are examples: put in your own. pcie1810.yaml explains every field.

rate: 5000                  # Hz; or leave it out, and give `commission --rate auto`
latency: 0.0001             # s from a reading until the next command takes effect

command:
  channels: [0, 1]
  range: [0, 10]            # card volts
  gain: 10                  # piezo volts per card volt
  bits: 16

sensor:
  channels: [0, 1]          # the differences
  range: [-10, 10]          # card volts; its middle must be a centred beam
  angles: [-0.5, 0.5]       # what the ends would stand for at the slope in the middle, with the sum at `normalise`
  unit: mrad
  bits: 16
  intensity:
    channel: 2              # the sum
    least: 1                # V; below this it is dark, and there is no reading
    normalise: 7            # V, the usual sum. Leave it out if the detector's own electronics divide

# Under turbulence one reading tells little of the voltage, and a run may refuse to start. Then give `command.start`,
# the voltage that the card is putting out, and let the readings disagree with it by more:
# limits:
#   start: 0.5
