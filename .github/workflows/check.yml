name: Check and bundle

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 60
    steps:
      - name: Keep line endings as they are, since some tests compare bytes
        run: git config --global core.autocrlf false
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - uses: actions/setup-node@v5
        with:
          node-version: "22"
      - name: Install the package, and a browser for the tests of its pages
        shell: bash
        working-directory: scripts
        run: |
          python=$(python -c 'import environment; print(environment.prepare("dev").as_posix(), end="")')
          "$python" -m playwright install --with-deps chromium
      - name: Install the programs that some tests need
        if: runner.os == 'Linux'
        run: >-
          sudo apt-get update && sudo apt-get install -y --no-install-recommends
          libzmq3-dev mono-mcs mono-runtime libxdf-dev xvfb
          gcc-avr avr-libc arduino-core-avr libsimavr-dev
      - if: runner.os == 'Linux'
        run: python scripts/check.py
      # With CI set, a test whose program is missing fails, and only Linux has them all.
      - if: runner.os != 'Linux'
        shell: bash
        run: env -u CI python scripts/check.py

  bundle:
    strategy:
      fail-fast: false
      matrix:
        # A folder needs a C library as new as the one that it was built on, so this Linux is old.
        system: [ubuntu-22.04, windows-latest, macos-latest]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 30
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: python scripts/bundle.py --out dist
      - run: dist/bci-online/bci-online demo --seconds 10
      - name: Pack it, since an artifact loses the right to execute
        run: tar -C dist -czf bci-online.tar.gz bci-online
      - uses: actions/upload-artifact@v4
        with:
          name: bci-online-${{ runner.os }}-${{ runner.arch }}
          path: bci-online.tar.gz
          compression-level: 0
          if-no-files-found: error
