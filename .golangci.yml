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
      # Each rule lists all of fxkit that its packages may import; docs/architecture.md tells why.
      # Tests, examples, internal/testkit and internal/suites may import anything.
      rules:
        leaf:
          files: ["${base-path}/internal/leaf/**"]
          deny: &rest
            - {pkg: github.com/fxkit/fxkit, desc: imports run one way}
        shared:
          files: ["${base-path}/internal/shared/**", "!$test"]
          list-mode: lax
          deny: *rest
          allow: [&leaf github.com/fxkit/fxkit/internal/leaf, &shared github.com/fxkit/fxkit/internal/shared, &fxconf github.com/fxkit/fxkit/fxconf, &service github.com/fxkit/fxkit/fxregistry/service]
        fxconf:
          files: ["${base-path}/fxconf/**", "!$test"]
          list-mode: lax
          deny: *rest
          allow: [*leaf, *shared, *fxconf]
        service:
          files: ["${base-path}/fxregistry/service/**", "!$test"]
          list-mode: lax
          deny: *rest
          allow: [*leaf, *service, &fxgraph github.com/fxkit/fxkit/internal/shared/fxgraph, &supervision github.com/fxkit/fxkit/internal/shared/supervision]
        fxregistry:
          files: ["${base-path}/fxregistry/**", "!$test"]
          list-mode: lax
          deny: *rest
          allow: [*leaf, *shared, *fxconf, &fxregistry github.com/fxkit/fxkit/fxregistry]
        fxbus:
          files: ["${base-path}/fxbus/**", "!$test"]
          list-mode: lax
          deny: *rest
          allow: [*leaf, *shared, *fxconf, *fxregistry, &fxbus github.com/fxkit/fxkit/fxbus]
        fxserver:
          files: ["${base-path}/fxserver/**", "!$test"]
          list-mode: lax
          deny: *rest
          allow: [*leaf, *shared, *fxconf, *fxregistry, *fxbus, &fxserver github.com/fxkit/fxkit/fxserver]
        fxsd:
          files: ["${base-path}/fxsd/**", "!$test"]
          list-mode: lax
          deny: *rest
          allow: [*leaf, *shared, *fxconf, *fxregistry, *fxbus, *fxserver, &fxsd github.com/fxkit/fxkit/fxsd]
        fxclient:
          files: ["${base-path}/fxclient/**", "!$test"]
          list-mode: lax
          deny: *rest
          allow: [*leaf, *shared, *fxconf, *fxregistry, *fxbus, *fxserver, *fxsd, &fxclient github.com/fxkit/fxkit/fxclient]
        boot:
          files: ["${base-path}/internal/boot/**", "!$test"]
          list-mode: lax
          deny: *rest
          allow: [*leaf, *shared, *fxconf, *fxregistry, *fxbus, *fxserver, *fxsd, *fxclient, &boot github.com/fxkit/fxkit/internal/boot]
        app:
          files: ["${base-path}/app/**", "!$test"]
          list-mode: lax
          deny: *rest
          allow: [*leaf, *shared, *fxconf, *fxregistry, *fxbus, *fxserver, *fxsd, *fxclient, *boot, &app github.com/fxkit/fxkit/app]
        fxtest:
          files: ["${base-path}/fxtest/**", "!$test"]
          list-mode: lax
          deny: *rest
          allow: [*leaf, *shared, *fxconf, *fxregistry, *fxbus, *fxserver, *fxsd, *fxclient, *boot, *app, &fxtest github.com/fxkit/fxkit/fxtest]
