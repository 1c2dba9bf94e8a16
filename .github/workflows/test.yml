name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

# Each make target builds its own environment, so a job only has to supply Python.
jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    # The tests need CatBoost, which has no wheels for 3.15 yet.
    continue-on-error: ${{ matrix.python == '3.15' }}
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13", "3.14", "3.15"]
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: make test

  environments:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        include:
          - { target: test-lowest, python: "3.11" }
          - { target: test-serving, python: "3.11" }
          - { target: test-newest, python: "3.14" }
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: make ${{ matrix.target }}

  sql:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    # The tests start the servers themselves, from Debian's packages.
    container: python:3.11-bookworm
    steps:
      - uses: actions/checkout@v5
      - run: apt-get update && apt-get install -y postgresql mariadb-server default-jre-headless
      - run: make test-sql
