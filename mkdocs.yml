# The documentation site, which `make docs` builds with Zensical through docs/site/build.py.
# Paths are those of the repository. The script adds the API pages to the last section of `nav`.
site_name: sbpfdec
site_description: High-order, structure-preserving solvers for waves
use_directory_urls: false

nav:
  - Home: README.md
  - Start:
      - docs/first_run.md
      - docs/gallery.md
      - docs/trixi.md
  - Set up:
      - docs/meshes.md
      - docs/fitted_meshes.md
      - docs/curved_meshes.md
      - docs/operators.md
      - docs/equations.md
      - docs/terms.md
      - docs/semidiscretization.md
      - docs/materials.md
      - docs/boundaries.md
      - docs/sources.md
  - Conservation laws:
      - docs/conservation_laws.md
      - docs/shocks.md
      - docs/adaptive_meshes.md
  - Run:
      - docs/time_integration.md
      - docs/command_line.md
      - docs/yaml.md
      - docs/mpi.md
  - Waves:
      - docs/eigenmodes.md
      - docs/harmonic.md
      - docs/periodic.md
      - docs/scattering.md
  - Devices:
      - docs/measured_media.md
      - docs/layouts.md
      - docs/ports.md
      - docs/tutorial_coupler.md
      - docs/tutorial_bend.md
  - Results:
      - docs/callbacks.md
      - docs/monitors.md
      - docs/output.md
      - docs/plots.md
  - Method:
      - docs/method.md
      - docs/validation.md
      - docs/performance.md
  - Extend:
      - docs/plugins.md
      - docs/tutorial_equation.md
      - docs/tutorial_conservation_law.md
      - docs/tutorial_operator.md
      - docs/how_to/mesh.md
      - docs/how_to/boundary.md
      - docs/how_to/source.md
      - docs/how_to/integrator.md
      - docs/how_to/callback.md
      - docs/complex.md
  - Develop:
      - docs/architecture.md
      - docs/kernels.md
      - CONTRIBUTING.md
  - Reference:
      - docs/reference.md

theme:
  font: false # Nothing is fetched from another host.
  features:
    - content.code.copy
    - navigation.footer
    - navigation.tabs
    - search.highlight

extra_css:
  - docs/site/style.css

markdown_extensions:
  - tables
  - toc:
      permalink: true
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options:
              # One line may describe several arguments, and types stand in the signature.
              warn_missing_types: false
              warn_unknown_params: false
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
