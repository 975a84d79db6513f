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
  - limits.md
  - glossary.md
  - whats-new.md
  - Train a deviator:
      - probing.md
      - learners.md
      - auditing.md
      - census.md
  - Benchmark a policy or a team:
      - benchmarking.md
      - teams.md
      - results.md
      - sharing.md
  - Load an environment:
      - ladder.md
      - environments.md
      - integrations.md
      - scenarios.md
      - sites.md
      - speed.md
  - Equilibria:
      - design.md
      - mishearing.md
      - mathematics.md
      - paper.md
  - Development:
      - architecture.md
      - contributing.md
  - Reference:
      - reference/commands.md
      - specshare_env: reference/env.md
      - specshare_baselines: reference/baselines.md
      - specshare_training: reference/training.md
