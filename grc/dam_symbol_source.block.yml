id: dam_symbol_source
label: DAM Symbol Source
category: '[DAM]/Basics'
flags: [python]

parameters:
- id: scenario
  label: Scenario
  dtype: raw
  default: dam.auto(dam.Scenario)
  hide: part
- id: frames
  label: 'Frames (0: endless)'
  dtype: int
  default: '0'

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ scenario.all_streams }

asserts:
- ${ type(scenario).__name__ == 'Scenario' }
- ${ frames >= 0 }

templates:
  imports: from gnuradio import dam
  make: dam.symbol_source(${scenario}, ${frames})

documentation: |-
  Seeded random symbols of the scenario's code and modulation, with a port for each UE. Connect
  them to the transmitter, and to each receiver's ref input to count errors.

  They have unit power. Constellation Encoder or Chunks to Symbols can take this block's place;
  Constellation Modulator cannot, since it shapes pulses.

file_format: 1
