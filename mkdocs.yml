site_name: gridnash
site_dir: target/site
strict: true
hooks: [docs/hooks.py]
exclude_docs: "*.py"

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

nav:
  - index.md
  - tutorial.md
  - Your own grid: [closed-loops.md, pandapower.md, opendss.md, gridlabd.md, mosaik.md, helics.md]
  - Worked studies: [study-peak-charge.md, study-feeder.md, study-day-ahead.md, study-market-power.md]
  - Describing a case: [scenario.md, sites.md, commitment.md, networks.md, grids.md, day-ahead.md, load-files.md]
  - Running it: [studies.md, operation.md, adapters.md, sweeps.md, python.md, protocol.md, daemon.md, changelog.md]
  - Model and methods: [model.md, methods.md, learning.md, opf.md, price-signal.md, payoff.md, papers.md, solver.md]
  - Development: [architecture.md, benchmarks.md]

validation:
  omitted_files: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.superfences:
      custom_fences:
        - name: math
          class: arithmatex
          format: !!python/object/apply:pymdownx.arithmatex.arithmatex_fenced_format { kwds: { mode: generic } }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [adapters]
          options:
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_if_no_docstring: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
