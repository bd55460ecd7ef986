# The hooks use the pinned tools that `make install` puts in .venv, so they fetch nothing.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format
        language: system
        types: [python]
      - id: no-reference-data
        name: the reference data carry no licence and stay out
        entry: Remove these files from the commit
        language: fail
        files: (\.(mdb|accdb|sqlite|shp|shx|dbf)|best-known\.csv)$
