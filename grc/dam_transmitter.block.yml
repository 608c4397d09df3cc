id: dam_transmitter
label: DAM Transmitter
category: '[DAM]/Link in Parts'
flags: [python]

parameters:
- id: scenario
  label: Scenario
  dtype: raw
  default: dam.auto(dam.Scenario)
  hide: part
- id: align
  label: Align delays
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: joint
  label: Joint weights
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'none' if scenario.users > 1 else 'all' }

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ scenario.all_streams }
- domain: message
  id: csi
  optional: true
- domain: message
  id: precoder
  optional: true

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ scenario.antennas }
- domain: message
  id: applied
  optional: true

asserts:
- ${ type(scenario).__name__ == 'Scenario' }

templates:
  imports: from gnuradio import dam
  make: dam.transmitter(${scenario}, ${align}, ${joint})
  callbacks:
  - set_scenario(${scenario})
  - set_align(${align})
  - set_joint(${joint})

documentation: |-
  Sends one frame (preamble, data, guard) for each csi message, with the scenario's
  beamformer. It takes any complex symbols and pads the last frame. The output is in root watts;
  symbols of more than unit power are sent weaker, so that the downlink power holds.

  A precoder message gives it your own delays and weights instead: see the own_precoder
  example. applied reports what each frame used.

  With Align delays off it sends the same beams with no delays, which shows what DAM removes.

  Several UEs have an input each, and a frame needs a message for each. Joint weights keep their
  signals out of each other's way.

file_format: 1
