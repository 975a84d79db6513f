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
  - tutorial.md
  - glossary.md
  - whats-new.md
  - Environments:
      - environments.md
      - integrations.md
      - scenarios.md
      - sites.md
      - fading.md
  - The benchmark:
      - ladder.md
      - entering.md
      - results.md
      - teams.md
      - sharing.md
      - benchmarking.md
      - learners.md
  - Cheating and equilibria:
      - probing.md
      - auditing.md
      - census.md
      - design.md
      - automata.md
  - Background:
      - mathematics.md
      - paper.md
      - speed.md
      - architecture.md
      - contributing.md
  - Reference:
      - reference/commands.md
      - specshare_env: reference/env.md
      - specshare_baselines: reference/baselines.md
      - specshare_training: reference/training.md
