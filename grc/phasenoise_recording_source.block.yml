id: phasenoise_recording_source
label: Recording Source
category: '[Phase Noise]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_open
- id: antennas
  label: Antennas
  dtype: int
  default: link.antennas
- id: format
  label: Format
  dtype: enum
  default: None
  options: [None, "'cf32'", "'cf64'", "'cs16'", "'cs8'", "'cu8'", "'npy'", "'wav'"]
  option_labels: [By suffix, cf32, cf64, cs16, cs8, cu8, NumPy, WAV]
  hide: part
- id: ports
  label: Ports
  dtype: enum
  default: vector
  options: [vector, per-antenna]
  option_labels: [Vector, Per antenna]
  hide: part

outputs:
- label: out
  dtype: complex
  vlen: ${ antennas if ports == 'vector' else 1 }
  multiplicity: ${ 1 if ports == 'vector' else antennas }

asserts:
- ${ antennas >= 1 }

templates:
  imports: from gnuradio import phasenoise
  make: phasenoise.recording_source(${path}, ${antennas}, format=${format}, ports='${ports}')

documentation: |-
  Plays a recording once: a SigMF recording, collection or archive, or a raw, NumPy or WAV file. A SigMF checksum is tested on the way.

  Output: complex samples, with integers scaled to a full scale of 1. The tag "gap" follows samples that the metadata says are missing.

  Parameters:
    File: either file of a SigMF recording, or its stem.
    Antennas: the recording's channel count. Raw files are taken to interleave this many.
    Format: for a file whose suffix does not tell.
    Ports: one port of vectors, or one port per antenna as SDR sources have.

file_format: 1
