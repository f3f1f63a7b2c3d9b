id: variable_phasenoise_link_file
label: Link File
category: '[Phase Noise]'
flags: [show_id, python]

parameters:
- id: path
  label: File
  dtype: file_open
  default: link.toml

value: ${ phasenoise.Link.load(path) }

templates:
  imports: from gnuradio import phasenoise
  var_make: |-
    self.${id} = ${id} = phasenoise.Link.load(${path})
  callbacks:
  - |-
    self.set_${id}(phasenoise.Link.load(${path}))

documentation: |-
  A Link variable read from a TOML link file, the same that the gr-phasenoise commands take.

  Parameters:
    File: its path.

file_format: 1
