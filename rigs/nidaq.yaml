# The paper's mirror on an NI card. `pfsm example rig pcie1810` explains the other fields, which are the same.
# No physical card has been tried.

device: Dev1                # as NI MAX or `nilsdev` names it
# rate: 2000                # Hz. Left out, it is that of the model or the plan
latency: 0.0005             # s. On the card's clock a write appears at the next edge: one whole period.
                            # USB and cDAQ devices are paced by the PC, and their latency is their I/O time.
command:
  channels: [0, 1]          # ao0, ao1
  range: [0, 10]
  bits: 16
sensor:
  channels: [0, 1]          # ai0, ai1
  range: [0, 10]
  wiring: single-ended      # RSE; pseudo-differential is NRSE
  bits: 16

options:
  timing: auto              # hardware insists on the card's clock; software never uses it
  wait: poll                # or interrupt, which costs less CPU and holds lower rates
  start_first: output       # or input. UNCONFIRMED which a card needs
  conversion_rate: 100000   # Hz from one input to the next, on the card's clock; at most the card's own
  read_back: true           # ask the card what it is putting out, where it has internal inputs for that
  # clock_terminal: /Dev1/ai/SampleClock   # by default the driver is asked
