yaml:
  base: &base {timeout: 5s, retries: 2}
  derived:
    <<: *base
    retries: 3
  country: no
  text: |
    two
    lines
  folded: >-
    one
    line
---
json:
  ratio: 0.5
