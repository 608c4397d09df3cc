id: dam_emulated_sink
label: DAM Emulated Sink
category: '[DAM]/Radios, Emulated'
flags: [python]

parameters:
- id: air
  label: Air
  dtype: raw
  default: dam.auto(dam.Air)
  hide: part
- id: role
  label: Radio of
  dtype: enum
  default: bs
  options: [bs, ue]
  option_labels: [Base station, UE]

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ air.link.antennas if role == 'bs' else 1 }
- domain: message
  id: pace
  optional: false

outputs:
- domain: message
  id: async_msgs
  optional: true

asserts:
- ${ type(air).__name__ == 'Air' }

templates:
  imports: from gnuradio import dam
  make: dam.emulated_sink(${air}, '${role}')

documentation: |-
  Stands in for a UHD: USRP Sink with the TSB tag name burst_len. It drops late bursts and
  reports on async_msgs, as the real one does.

  Connect the pace port of the block that feeds it: emulated time waits for that block.

file_format: 1
