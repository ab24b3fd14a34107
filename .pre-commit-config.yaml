# `make hooks` installs these. They run the linters in .venv, so their versions are the lock's.
repos:
  - repo: local
    hooks:
      - {id: ruff, name: ruff, entry: .venv/bin/ruff check --fix, language: system, types: [python]}
      - {id: format, name: ruff format, entry: .venv/bin/ruff format, language: system, types: [python]}
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^(src|workflow/scripts)/
        pass_filenames: false
      - id: snakefmt
        name: snakefmt
        entry: sh -c 'PATH="$PWD/.venv/bin:$PATH" snakefmt "$@"' --
        language: system
        files: (Snakefile|\.smk)$
