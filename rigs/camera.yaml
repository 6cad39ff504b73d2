# A camera, through a plug-in that gives the spot's centroid, and NaN for a frame that is lost.
# The values are examples: put in your own. pcie1810.yaml explains every field.

rate: 1000                  # frames per second
latency: 0.002              # s from the end of an exposure until its command takes effect; commissioning measures it

command:
  channels: [0, 1]
  range: [0, 10]            # volts that the plug-in is given
  gain: 10                  # piezo volts per volt of those
  bits: 16

sensor:
  channels: [0, 1]
  pixels: [640, 480]        # the frame's width and height. Readings and references are then in px from its centre
  # angles: [[-1.6, 1.6], [-1.2, 1.2]]   # or say what the frame's edges stand for,
  # unit: mrad                           # and in which unit
