version: "2"

run:
  tests: true
  build-tags: [integration, soak]

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/fxkit/fxkit]

linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, errorlint, gosec, misspell, nolintlint, revive, testifylint, unconvert, unparam, usetesting]
  exclusions:
    rules:
      # Tests read, write and run what they have made themselves.
      - {path: _test\.go, linters: [gosec]}
      - {path: ^examples/, linters: [revive], text: "^exported:"}
      - {path: ^examples/, linters: [staticcheck], text: "^ST1020"}
      # The supervisor and the bus fix these signatures.
      - {path: ^examples/, linters: [unparam]}
      - {linters: [unparam], text: '\)\.(Start|Run|Stop) - '}
  settings:
    gosec:
      # G304 and G703: reading the files that the operator names is the job.
      # G404: random numbers only spread retries and load.
      # G104 repeats errcheck, and G118 misses a cancel function that is kept in a field.
      excludes: [G104, G118, G304, G404, G703]
    testifylint:
      disable: [require-error, float-compare]
    depguard:
      # A package imports only those above it in this order: fxconf, fxregistry/service,
      # fxregistry, fxbus, fxserver, fxsd, fxclient, app, fxtest, examples.
      rules:
        service:
          files: ["**/fxregistry/service/**", "!$test"]
          list-mode: lax
          allow:
            - github.com/fxkit/fxkit/fxregistry/service/internal
            - github.com/fxkit/fxkit/internal/contexts
            - github.com/fxkit/fxkit/internal/ctor
            - github.com/fxkit/fxkit/internal/errtree
            - github.com/fxkit/fxkit/internal/extend
            - github.com/fxkit/fxkit/internal/fxgraph
            - github.com/fxkit/fxkit/internal/listeners
          deny:
            - {pkg: github.com/fxkit/fxkit, desc: service imports only small helpers of fxkit}
        fxconf:
          files: ["${base-path}/fxconf/**", "!$test"]
          deny:
            - {pkg: github.com/fxkit/fxkit/fxregistry, desc: it is below fxconf}
            - {pkg: github.com/fxkit/fxkit/fxbus, desc: it is below fxconf}
            - {pkg: github.com/fxkit/fxkit/fxserver, desc: it is below fxconf}
            - {pkg: github.com/fxkit/fxkit/fxsd, desc: it is below fxconf}
            - {pkg: github.com/fxkit/fxkit/fxclient, desc: it is below fxconf}
            - {pkg: github.com/fxkit/fxkit/app, desc: it is below fxconf}
            - {pkg: github.com/fxkit/fxkit/fxtest, desc: it is below fxconf}
            - {pkg: github.com/fxkit/fxkit/examples, desc: it is below fxconf}
            - {pkg: github.com/fxkit/fxkit/internal/boot, desc: it is below fxconf}
        fxregistry:
          files: ["${base-path}/fxregistry/**", "!$test"]
          deny:
            - {pkg: github.com/fxkit/fxkit/fxbus, desc: it is below fxregistry}
            - {pkg: github.com/fxkit/fxkit/fxserver, desc: it is below fxregistry}
            - {pkg: github.com/fxkit/fxkit/fxsd, desc: it is below fxregistry}
            - {pkg: github.com/fxkit/fxkit/fxclient, desc: it is below fxregistry}
            - {pkg: github.com/fxkit/fxkit/app, desc: it is below fxregistry}
            - {pkg: github.com/fxkit/fxkit/fxtest, desc: it is below fxregistry}
            - {pkg: github.com/fxkit/fxkit/examples, desc: it is below fxregistry}
            - {pkg: github.com/fxkit/fxkit/internal/boot, desc: it is below fxregistry}
        fxbus:
          files: ["${base-path}/fxbus/**", "!$test"]
          deny:
            - {pkg: github.com/fxkit/fxkit/fxserver, desc: it is below fxbus}
            - {pkg: github.com/fxkit/fxkit/fxsd, desc: it is below fxbus}
            - {pkg: github.com/fxkit/fxkit/fxclient, desc: it is below fxbus}
            - {pkg: github.com/fxkit/fxkit/app, desc: it is below fxbus}
            - {pkg: github.com/fxkit/fxkit/fxtest, desc: it is below fxbus}
            - {pkg: github.com/fxkit/fxkit/examples, desc: it is below fxbus}
            - {pkg: github.com/fxkit/fxkit/internal/boot, desc: it is below fxbus}
        fxserver:
          files: ["${base-path}/fxserver/**", "!$test"]
          deny:
            - {pkg: github.com/fxkit/fxkit/fxsd, desc: it is below fxserver}
            - {pkg: github.com/fxkit/fxkit/fxclient, desc: it is below fxserver}
            - {pkg: github.com/fxkit/fxkit/app, desc: it is below fxserver}
            - {pkg: github.com/fxkit/fxkit/fxtest, desc: it is below fxserver}
            - {pkg: github.com/fxkit/fxkit/examples, desc: it is below fxserver}
            - {pkg: github.com/fxkit/fxkit/internal/boot, desc: it is below fxserver}
        fxsd:
          files: ["${base-path}/fxsd/**", "!$test"]
          deny:
            - {pkg: github.com/fxkit/fxkit/fxclient, desc: it is below fxsd}
            - {pkg: github.com/fxkit/fxkit/app, desc: it is below fxsd}
            - {pkg: github.com/fxkit/fxkit/fxtest, desc: it is below fxsd}
            - {pkg: github.com/fxkit/fxkit/examples, desc: it is below fxsd}
            - {pkg: github.com/fxkit/fxkit/internal/boot, desc: it is below fxsd}
        fxclient:
          files: ["${base-path}/fxclient/**", "!$test"]
          deny:
            - {pkg: github.com/fxkit/fxkit/app, desc: it is below fxclient}
            - {pkg: github.com/fxkit/fxkit/fxtest, desc: it is below fxclient}
            - {pkg: github.com/fxkit/fxkit/examples, desc: it is below fxclient}
            - {pkg: github.com/fxkit/fxkit/internal/boot, desc: it is below fxclient}
        app:
          files: ["${base-path}/app/**", "!$test"]
          deny:
            - {pkg: github.com/fxkit/fxkit/fxtest, desc: it is below app}
            - {pkg: github.com/fxkit/fxkit/examples, desc: it is below app}
        fxtest:
          files: ["${base-path}/fxtest/**", "!$test"]
          deny:
            - {pkg: github.com/fxkit/fxkit/examples, desc: it is below fxtest}
