# The paper's bench: an Advantech PCIE-1810, a PI E-505 amplifier and an S-330.2SL mirror.
# Every value is the default, so delete what you do not change. Those marked ASSUMED are from no data sheet or
# measurement of ours: check them against your own. No physical card has been tried.

device: "PCIE-1810,BID#0"   # any DAQNavi description; "DemoDevice,BID#0" is the vendor's simulated one
# library: /opt/advantech/libs/libbiodaq.so   # only if the system's search does not find it
# rate: 2000                # Hz. Left out, it is that of the model or the plan; and with neither, this
latency: 0.00025            # s from a reading until the next command takes effect. ASSUMED
lock: true                  # refuse a second run on the same outputs

command:
  channels: [0, 1]          # one per actuator; there may be more of them than sensors
  range: [0, 10]            # card volts; nothing outside is ever written
  gain: 10                  # piezo volts per card volt
  offset: 0                 # piezo volts at zero card volts
  neutral: 5                # card volts, where control starts
  park: 5                   # card volts, where every run ends; 0 before the rack is switched off
  # start: 0                # what the card is putting out now, on all outputs or on each; the sensors must agree
  bits: 12

sensor:
  channels: [0, 1]          # differential inputs probably take pairs, which makes it [0, 2]
  range: [0, 10]            # card volts
  angles: [-1, 1]           # at the ends of that range; or one pair per axis. ASSUMED
  unit: mrad                # or one per sensor: [mrad, mrad, µm]
  wiring: single-ended      # or differential, or pseudo-differential
  bits: 12
  # intensity: {channel: 2, least: 1}   # below `least` volts it is dark, and there is no reading; with
                            # `normalise: 7` in it, a sensor's departure from mid-range is multiplied by 7 V over it
  # pixels: [640, 480]      # for a camera's plug-in, which gives centroids and no volts

# monitor:                  # inputs that are only recorded
#   channels: [6, 7]
#   range: [0, 10]          # the sensor's, unless given

# reference:                # inputs that carry a live reference, one per sensor
#   channels: [4, 5]
#   range: [-10, 10]        # these two are the sensor's, unless given
#   angles: [-1, 1]

limits:
  # volts: [0, 100]         # piezo V that no write leaves; by default, the range that the model states
  angle: 0.97               # share of the sensor's range that a controller may use
  # resonance: 4000         # Hz that no resonance is above. ASSUMED, for a model that was seen at one rate
  # slew: 50000             # piezo V/s
  ramp: 0.25                # s, to neutral and to park
  current: 0.215            # A, the amplifier's average. ASSUMED
  capacitance: 5.1e-6       # F per axis: 3 µF plus 70 % for large signals. ASSUMED; 0, for no limit, on 20 V or less
  lost: 2                   # s that the loop waits for a lost beam, or for the mirror to answer; .inf for ever
  railed: 0.05              # s before a jump to the rail is believed, where the beam could be; in open loop, a sensor
                            # may sit there for ten times that
  frozen: 0.05              # s that a sensor may not change while the command does, in open loop
  oscillation: 0.15         # rms fast motion beyond the reference's, as a share of half the sensor's range
  runaway: 0.5              # error, likewise, from which a reading that is far from the model's is suspect
  missed: 0.2               # share of the deadlines in about a second
  unanswered: 0.05          # s that no sensor may move, in open loop; a closed one is probed after 0.4 times that
  start: 0.1                # share of the command range by which the evidence on the present voltage may disagree
  hung: 1.5                 # s without a tick before the mirror is parked from another process

realtime:
  priority: 40              # SCHED_FIFO on Linux; 0 leaves the scheduler alone
  # cpu: 3                  # by default the last one
  spin: 0.0002              # s before each deadline at which sleeping ends

options:
  # access_mode: 1          # 2 resets the card, which may move the outputs
  # profile: bench.xml      # a DAQNavi profile; loading it may move the outputs
  # highest_volts: 9.9976   # the most that is sent to the driver: by default the top code
  # input_range_code: 7     # DAQNavi's ValueRange, for ranges that pfsm does not know
  # output_range_code: 7
