# `pre-commit install` makes each commit run the same checks as `make lint`, with the same versions.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy and import-linter
        entry: make lint
        language: system
        files: \.(py|md|toml)$
        pass_filenames: false
