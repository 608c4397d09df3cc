id: dam_symbol_source
label: DAM Symbol Source
category: '[DAM]'
flags: [python]

parameters:
- id: scenario
  label: Scenario
  dtype: raw
  default: dam.Scenario()
  hide: part
- id: frames
  label: 'Frames (0: endless)'
  dtype: int
  default: '0'

outputs:
- label: out
  domain: stream
  dtype: complex

asserts:
- ${ type(scenario).__name__ == 'Scenario' }
- ${ frames >= 0 }

templates:
  imports: from gnuradio import dam
  make: dam.symbol_source(${scenario}, ${frames})

documentation: |-
  Seeded random symbols of the scenario's modulation. Connect them to the transmitter, and to
  the receiver's ref input to count errors.

  Any stock modulator that gives one sample a symbol can take this block's place.

file_format: 1
