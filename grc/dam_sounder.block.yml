id: dam_sounder
label: DAM Sounder
category: '[DAM]/Radios'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: dam.auto(dam.RadioLink)
  hide: part
- id: radio
  label: Radio source (ID)
  dtype: string
  default: ''
  hide: ${ 'none' if radio else 'part' }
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
- ${ bool(radio) or not link.burst_interval }

templates:
  imports: from gnuradio import dam
  make: |-
    dam.sounder(${link}, ${record},
        radio=(lambda: getattr(self, ${radio})) if ${radio} else None)

documentation: |-
  Finds a UE's pilots in a radio's stream and sends each estimate as a csi message. It
  transmits nothing, so a USRP source is all that it needs.

  Radio source is the ID of the USRP Source or DAM Emulated Source that feeds this block. It then
  starts all channels together and, with a burst interval, times the windows.

file_format: 1
