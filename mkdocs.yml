site_name: doublewell
site_description: Virtual potentials for an underdamped oscillator
site_dir: build/manual
use_directory_urls: false
strict: true
exclude_docs: generate/
not_in_nav: examples/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
hooks: [docs/generate/site.py]
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [host]
          options:
            heading_level: 2
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            show_if_no_docstring: true
            members_order: source
            filters: public
            inherited_members: true
markdown_extensions:
  - tables
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
nav:
  - Contents: index.md
  - Start:
      - idea.md
      - tutorial.md
      - bench.md
      - Boards:
          - boards/index.md
          - boards/redpitaya.md
          - boards/arty.md
          - boards/ecpix5.md
          - boards/pmods.md
  - How to:
      - calibration.md
      - troubleshooting.md
      - tracking.md
      - moving-potentials.md
      - reacting-protocols.md
      - steady-states.md
      - environment.md
      - twin.md
      - learning.md
      - fast-oscillators.md
      - analysis.md
      - panel.md
      - lab-tools.md
  - Reference:
      - api.md
      - commands.md
      - files.md
      - emulator.md
      - theory.md
      - glossary.md
      - safety.md
      - Method:
          - method/observer.md
          - method/calibration.md
          - method/tracking.md
          - method/work.md
          - method/environment.md
          - method/analysis.md
      - equilibrium.md
      - measurements.md
      - reproduce.md
      - boards/resources.md
  - Carrying on the work:
      - architecture.md
      - extending.md
      - wire-protocol.md
