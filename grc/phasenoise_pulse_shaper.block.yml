id: phasenoise_pulse_shaper
label: Pulse Shaper
category: '[Phase Noise]'
flags: [python]

parameters:
- id: link
  label: Link
  dtype: raw
  default: link
- id: peak
  label: Peak amplitude
  dtype: real
  default: '0.9'

inputs:
- label: in
  dtype: complex

outputs:
- label: out
  dtype: complex

asserts:
- ${ link.waveform is not None }
- ${ peak > 0 }

templates:
  imports: from gnuradio import phasenoise
  make: phasenoise.pulse_shaper(${link}, ${peak})

documentation: |-
  Root-raised-cosine shaping with GNU Radio's interpolating filter, or its polyphase resampler if the samples per symbol are not whole. The filter holds back 2 / rolloff symbols, which the gap after the last frame pushes out.

  Input: complex symbols.

  Output: samples for a radio.

  Parameters:
    Link: a Link variable with a Waveform.
    Peak amplitude: no sample is larger. A radio's full scale is 1.

file_format: 1
