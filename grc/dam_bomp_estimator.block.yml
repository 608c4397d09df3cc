id: dam_bomp_estimator
label: DAM Estimator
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
  vlen: ${ scenario.antennas }

outputs:
- domain: message
  id: csi
  optional: true
- domain: message
  id: training
  optional: true

asserts:
- ${ type(scenario).__name__ == 'Scenario' }

templates:
  imports: from gnuradio import dam
  make: dam.bomp_estimator(${scenario})
  callbacks:
  - set_scenario(${scenario})

documentation: |-
  Estimates the channel from each training burst, by BOMP or whichever estimator the scenario
  names, and sends a csi message for each UE. It finds the bursts without tags too, if there are
  enough pilots, and says so if not. If the input's noise is not the scenario's, as after a gain, it says so and estimates the noise.

  training carries each frame's pilot and received samples, for an estimator of your own: see
  the own_estimator example.

file_format: 1
