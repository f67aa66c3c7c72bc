# A recipe for Bioconda. It has NOT been built or submitted.
# To submit it, give the URL and the sha256 of a published source archive in place of `path`, and add `about: home`.
{% set version = "0.1.0" %}

package:
  name: swoop
  version: {{ version }}

source:
  path: ../..

build:
  number: 0
  run_exports:
    - {{ pin_subpackage("swoop", max_pin="x.x") }}

requirements:
  build:
    - {{ compiler("c") }}
    - {{ stdlib("c") }}
    - {{ compiler("rust") }}
    - {{ compiler("cxx") }}  # [linux]
    - cuda-nvcc 13.0.*  # [linux]
    - cargo-bundle-licenses

test:
  source_files:
    - examples/data
  commands:
    - swoop doctor
    - swoop search -q examples/data/queries.fa -d examples/data/proteins.fa --top 1

about:
  summary: Exact Smith-Waterman database search on SIMD and CUDA
  license: Apache-2.0
  license_family: APACHE
  license_file:
    - LICENSE
    - THIRDPARTY.yml

extra:
  additional-platforms:
    - linux-aarch64
