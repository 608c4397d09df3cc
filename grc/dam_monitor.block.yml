id: dam_monitor
label: DAM Monitor
category: '[DAM]/Link in Parts'
flags: [python]

parameters:
- id: scenario
  label: Scenario
  dtype: raw
  default: dam.auto(dam.Scenario)
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
- domain: message
  id: truth
  optional: false
- domain: message
  id: csi
  optional: false
- domain: message
  id: applied
  optional: false
- domain: message
  id: frame
  optional: false

outputs:
- domain: message
  id: result
  optional: true

asserts:
- ${ type(scenario).__name__ == 'Scenario' }

templates:
  imports: from gnuradio import dam
  make: dam.monitor(${scenario})
  callbacks:
  - set_scenario(${scenario})

documentation: |-
  Joins each frame's messages into NMSE, predicted SINR and rates, and sends them as one
  dictionary for each UE on result. It feeds nothing back.

  Connect any one receiver's symbols, the uplink channel's truth, the estimator's csi, the
  transmitter's applied and every receiver's frame.

file_format: 1
