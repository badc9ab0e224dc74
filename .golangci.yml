version: "2"
run:
  allow-parallel-runners: true
linters:
  default: standard
  enable:
    - depguard
    - errorlint
    - gocritic
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
  settings:
    depguard:
      rules:
        protocol:
          files: ["**/protocol/**"]
          deny: [{pkg: nailgun/fsbroker}, {pkg: nailgun/nails}, {pkg: nailgun/applets}]
        fsbroker:
          files: ["**/fsbroker/**"]
          deny: [{pkg: nailgun/nails}, {pkg: nailgun/applets}]
        nails:
          files: ["**/nails/**"]
          deny: [{pkg: nailgun/applets}]
        start-up:
          files: ["!$test"]
          deny: [{pkg: net/http}, {pkg: crypto/tls}]
    errcheck:
      exclude-functions:
        - golang.org/x/sys/unix.Close
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      - std-error-handling
formatters:
  enable:
    - gofmt
