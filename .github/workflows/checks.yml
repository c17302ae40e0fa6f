# Every step calls one of the project's own tools, so each can be run in a clone too.
# The wheels and the sdist are kept as artifacts. Nothing is published.
name: Checks

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

defaults:
  run:
    shell: bash

env:
  PYTHON: python # Windows may have no python3

jobs:
  checks:
    name: ${{ matrix.name }}
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - { name: "Lint, types, manual and tests", command: .ci/run }
          - { name: Oldest Python and libraries, command: tools/oldest -q }
          - { name: Newest Python and libraries, command: tools/newest -q }
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0 # the benchmarks compare with earlier commits
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          # Both are put on the path, and the last becomes `python`.
          python-version: |
            3.15
            3.11
      - run: ${{ matrix.command }}

  wheels:
    name: Wheel for ${{ matrix.platform }}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        # A wheel serves every Python, so these cover the versions between the oldest and newest.
        include:
          - { platform: linux-x86_64, runner: ubuntu-24.04, python: "3.14" }
          - { platform: linux-aarch64, runner: ubuntu-24.04-arm, python: "3.12" }
          - { platform: macos-arm64, runner: macos-15, python: "3.13" }
          - { platform: macos-x86_64, runner: macos-15-intel, python: "3.13" }
          - { platform: windows-x86_64, runner: windows-2025, python: "3.13" }
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: tools/wheel --test -q
      - uses: actions/upload-artifact@v6
        if: ${{ !cancelled() }} # a wheel that fails a test is needed to find out why
        with:
          name: wheel-${{ matrix.platform }}
          path: dist/*.whl
          if-no-files-found: error
      - uses: actions/upload-artifact@v6
        if: ${{ !cancelled() && matrix.platform == 'linux-x86_64' }}
        with:
          name: sdist
          path: dist/*.tar.gz
          if-no-files-found: error
