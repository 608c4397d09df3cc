id: dam_meter
label: DAM Meter
category: '[DAM]/Displays'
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
- id: user
  label: UE (from 0)
  dtype: int
  default: '0'
  hide: ${ 'none' if user else 'part' }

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
- ${ 0 <= user < 32 }

templates:
  imports: from gnuradio import dam
  make: dam.meter(${field}, ${length}, ${user})

documentation: |-
  For each dictionary from a monitor, a receiver or a UE, gives a vector of the latest values
  of one field, newest last, for a QT GUI Vector Sink. With several UEs it follows one.

file_format: 1
