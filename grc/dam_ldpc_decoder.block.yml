id: dam_ldpc_decoder
label: DAM LDPC Decoder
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
- id: iterations
  label: Most iterations
  dtype: int
  default: '25'
  hide: part

inputs:
- label: soft
  domain: stream
  dtype: float

outputs:
- label: out
  domain: stream
  dtype: byte

asserts:
- ${ 1 <= k <= 8448 }
- ${ k < n <= 131072 }
- ${ 1 <= iterations <= 1000 }

templates:
  imports: from gnuradio import dam
  make: dam.ldpc_decoder(${k}, ${n}, ${iterations})

documentation: |-
  Decodes the LDPC code of 5G NR. It takes soft bits that are positive for a 1, at any scale, as
  from a DAM receiver or a Constellation Soft Decoder, and gives bits, one to a byte.

file_format: 1
