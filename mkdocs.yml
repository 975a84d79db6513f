site_name: SpecShare
use_directory_urls: false
strict: true
hooks: [tools/site_hooks.py]
exclude_docs: "images/*-points/"
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [site.css]
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., baselines, training]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true
            docstring_section_style: list
            filters: ["!^_", "!^model_"]
            docstring_options: {warnings: false}
nav:
  - Home: index.md
  - quickstart.md
  - Guides:
      - guides/train-a-deviator.md
      - guides/benchmark-a-team.md
      - guides/load-an-environment.md
      - tutorial.md
  - Environments:
      - Overview: environments/overview.md
      - environments/multi-agent.md
      - environments/single-agent.md
      - environments/turns.md
      - environments/overshoot.md
      - environments/forgive.md
      - environments/silence.md
      - environments/deviator.md
      - environments/jax.md
  - Reference:
      - probing.md
      - learners.md
      - auditing.md
      - teams.md
      - benchmarking.md
      - integrations.md
      - scenarios.md
      - sites.md
      - design.md
      - mishearing.md
      - Command line: reference/commands.md
      - Python API: reference/python.md
  - Results:
      - results.md
      - sharing.md
      - census.md
      - paper.md
      - speed.md
  - Background:
      - mathematics.md
      - glossary.md
      - limits.md
  - Project:
      - whats-new.md
      - compatibility.md
      - architecture.md
      - contributing.md
