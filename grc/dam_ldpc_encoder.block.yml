id: dam_ldpc_encoder
label: DAM LDPC Encoder
category: '[DAM]/Coding'
flags: [python]

parameters:
- id: k
  label: Information bits (k)
  dtype: int
  default: '1920'
- id: n
  label: Sent bits (n)
  dtype: int
  default: '3840'

inputs:
- label: in
  domain: stream
  dtype: byte

outputs:
- label: out
  domain: stream
  dtype: byte

asserts:
- ${ 1 <= k <= 8448 }
- ${ k < n <= 131072 }

templates:
  imports: from gnuradio import dam
  make: dam.ldpc_encoder(${k}, ${n})

documentation: |-
  The LDPC code of 5G NR (3GPP TS 38.212), with no CRC. Bits come and go one to a byte, as from
  Unpack K Bits. Zeros pad the last block, and the DAM LDPC Decoder drops them again.

file_format: 1
