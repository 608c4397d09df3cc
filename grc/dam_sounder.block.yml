id: dam_sounder
label: DAM Sounder
category: '[DAM]'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: dam.RadioLink()
  hide: part
- id: record
  label: Record as SigMF (name)
  category: Advanced settings
  dtype: file_save
  default: ''
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ link.antennas }

outputs:
- domain: message
  id: csi
  optional: true

asserts:
- ${ type(link).__name__ == 'RadioLink' }

templates:
  imports: from gnuradio import dam
  make: dam.sounder(${link}, ${record})

documentation: |-
  Finds a UE's pilots in a radio's stream and sends each estimate as a csi message. It
  transmits nothing, so a USRP source is all that it needs.

file_format: 1
