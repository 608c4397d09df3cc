id: dam_emulated_source
label: DAM Emulated Source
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

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ air.link.antennas if role == 'bs' else 1 }

asserts:
- ${ type(air).__name__ == 'Air' }

templates:
  imports: from gnuradio import dam
  make: dam.emulated_source(${air}, '${role}')

documentation: |-
  Stands in for a UHD: USRP Source, with one output for each channel and the same rx_time,
  rx_rate and rx_freq tags.

file_format: 1
