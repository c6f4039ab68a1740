{% set package = load_file_data("../package.json", from_recipe_dir=True) %}
# The same as `engines` in package.json.
{% set nodes = ">=20.15,<21.0a0|>=22.2" %}

package:
  name: sf-bsread
  version: {{ package["version"] }}

source:
  path: ..

build:
  number: 0
  # The one native module uses Node's stable interface, so the package is not bound to the Node that built it.
  ignore_run_exports:
    - nodejs
  # That module comes built, and links only to the system's own libraries.
  binary_relocation: false
  missing_dso_whitelist:
    - "*"
  # conda-build hides the environment. These tell npm how a site reaches its registry.
  script_env:
    - NODE_EXTRA_CA_CERTS
    - npm_config_registry
    - npm_config_cache

requirements:
  host:
    - nodejs {{ nodes }}
  run:
    - nodejs {{ nodes }}

test:
  commands:
    # With a bare PATH, as under systemd or the DAQ.
    - env PATH=/usr/bin:/bin "$PREFIX/bin/sf_bsread" demo
    - env PATH=/nowhere "$PREFIX/bin/sf_bsread_buffer" --version
    - env PATH=/nowhere "$PREFIX/bin/sf_bsread_writer" --version

about:
  summary: {{ package["description"] }}
  license: MIT
  license_file: LICENSE
