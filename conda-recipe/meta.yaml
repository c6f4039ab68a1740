{% set package = load_file_data("../package.json", from_recipe_dir=True) %}

package:
  name: sf-bsread
  version: {{ package["version"] }}

source:
  path: ..

build:
  number: 0

requirements:
  host:
    - nodejs >=20.15
  run:
    - nodejs >=20.15

test:
  commands:
    - sf_bsread --version
    - sf_bsread_buffer --version
    - sf_bsread_writer --version

about:
  summary: {{ package["description"] }}
  license: MIT
  license_file: LICENSE
