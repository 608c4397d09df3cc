id: dam_meter
label: DAM Meter
category: '[DAM]'
flags: [python]

parameters:
- id: field
  label: Field
  dtype: raw
  default: '''sinr_db'''
  options: ['''sinr_db''', '''predicted_sinr_db''', '''nmse_db''', '''ber''', '''bit_errors''', '''evm''', '''rate''']
  option_labels: [sinr_db, predicted_sinr_db, nmse_db, ber, bit_errors, evm, rate]
- id: length
  label: History (frames)
  dtype: int
  default: '100'

inputs:
- domain: message
  id: in
  optional: false

outputs:
- label: out
  domain: stream
  dtype: float
  vlen: ${ length }

asserts:
- ${ 1 <= length <= 100000 }

templates:
  imports: from gnuradio import dam
  make: dam.meter(${field}, ${length})

documentation: |-
  For each dictionary from a monitor, a receiver or a UE, gives a vector of the latest values
  of one field, newest last, for a QT GUI Vector Sink.

file_format: 1
