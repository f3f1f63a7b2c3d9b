id: phasenoise_burst_framer
label: Burst Framer
category: '[Phase Noise]'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: gap
  label: Gap (symbols)
  dtype: int
  default: '32'

inputs:
- label: in
  dtype: byte

outputs:
- label: out
  dtype: complex

asserts:
- ${ link.waveform is not None }
- ${ gap >= 0 }

templates:
  imports: from gnuradio import phasenoise
  make: phasenoise.burst_framer(${link}, ${gap})

documentation: |-
  Builds frames for the air: the preamble, then the data with their pilots, then silence. A tag stays on its symbol.

  Input: indices into the constellation.

  Output: complex symbols, for the Pulse Shaper.

  Parameters:
    Link: a Link variable with a Waveform.
    Gap (symbols): zeros after each frame. 0 gives a continuous stream.

file_format: 1
