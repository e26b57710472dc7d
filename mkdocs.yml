site_name: jaxdelay
site_description: Time delays between the images of gravitationally lensed quasars, in JAX
strict: true
# With a file for each page, the site also reads from a disk.
use_directory_urls: false
validation: {anchors: warn, omitted_files: warn, unrecognized_links: warn}
exclude_docs: |
  _site/*
  !_site/style.css
hooks: [docs/_site/tutorials.py, docs/_site/mathematics.py]
watch: [jaxdelay, notebooks]
extra_css: [_site/style.css]

theme:
  name: material
  font: false
  palette: {primary: black, accent: indigo}
  features: [navigation.sections, navigation.footer, content.code.copy, toc.follow]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/_site/signatures.py]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options: {returns_named_value: false, returns_multiple_items: false}

markdown_extensions:
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.superfences:
      custom_fences:
        - name: math
          class: arithmatex
          format: !!python/object/apply:pymdownx.arithmatex.arithmatex_fenced_format
            kwds: {mode: generic, tag: div}

nav:
  - Home: index.md
  - Tutorials:
      - notebooks/first_lens.md
      - notebooks/difficult_lens.md
      - notebooks/survey_table.md
      - notebooks/experiments.md
      - notebooks/campaign.md
      - notebooks/full_bayes.md
      - notebooks/supernova.md
      - notebooks/hubble_constant.md
  - Guide:
      - input.md
      - results.md
      - positions.md
      - choosing.md
      - report.md
      - supernovae.md
      - unresolved.md
      - forecasts.md
      - surveys.md
      - cosmology.md
      - scaling.md
      - gradients.md
      - compiled.md
      - simulation.md
      - pycs3.md
  - Methods and evidence:
      - gp.md
      - methods.md
      - accuracy.md
      - speed.md
      - experiments.md
  - Reference:
      - api.md
      - api/lenses.md
      - api/estimators.md
      - api/simulate.md
      - architecture.md
