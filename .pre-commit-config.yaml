# The quick checks of .ci/run, with the tools of the active environment: pip install --group lint
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^(xfpca/|pyproject\.toml)
        pass_filenames: false
      - id: lint-imports
        name: layers
        entry: lint-imports
        language: system
        files: ^(xfpca/|pyproject\.toml)
        pass_filenames: false
