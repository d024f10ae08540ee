name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.13"]
    steps:
      - uses: actions/checkout@v4
        with:
          # Tests of the upgrade run the released version, which they take from the history.
          fetch-depth: 0
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - uses: actions/cache@v4
        with:
          path: .cache
          key: kafka-${{ hashFiles('tests/support/kafka/broker.py', 'tests/support/kafka/pom.xml') }}
      - run: bash .ci/system-packages
      - run: make lint
      - run: make test
        env:
          # The full recordings are not in the repository. Every other skip is still a failure.
          EITESTD_TEST_RECORDINGS: optional

  image:
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - run: docker compose --file deploy/compose/compose.yaml up --build --wait eitestd prometheus alertmanager grafana
