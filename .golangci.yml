version: "2"
linters:
  enable:
    - bodyclose
    - copyloopvar
    - errorlint
    - misspell
    - revive
    - unconvert
    - usestdlibvars
    - wastedassign
  exclusions:
    presets:
      - std-error-handling
formatters:
  enable:
    - gofumpt
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
