name: Test

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - run: rustup toolchain install 1.95 --profile minimal --component clippy,rustfmt && rustup default 1.95
      - uses: actions/setup-go@v6
        with:
          go-version-file: tools/kube/go.mod
          cache: false
      - name: Cache the API server and its tools
        uses: actions/cache@v5
        with:
          path: ~/.cache/tailcache
          key: tools-${{ runner.arch }}-${{ hashFiles('tools/kube/go.*', 'tools/install') }}
      - name: Cache the dependencies
        uses: actions/cache@v5
        with:
          path: |
            ~/.cargo/registry
            target
          key: cargo-${{ runner.arch }}-${{ hashFiles('Cargo.lock') }}
      - run: make test

  image:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - run: docker build --target module .
      - run: docker build --tag localhost/tailcache:test .
      - name: Run it as the chart does
        run: |
          docker run --rm --read-only --cap-drop ALL --network none localhost/tailcache:test crd |
            diff - crds/tailcachepolicies.yaml
